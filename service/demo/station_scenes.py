"""Faults on East's busbar, and on the teed circuit that leaves it."""

from engine.network.faults import ShortCircuit
from service.demo.cues import fault, say, switch, trip
from service.demo.grid import Cue


def _busbar_fault() -> list[Cue]:
    return [
        say("An insulator flashes over on East's second section. Its busbar protection keeps the first one live."),
        fault(0, ShortCircuit("East-2", "CG", 0, 0.5)),
        *trip("East-BS", "87B-East-2", "PDIF1", 0.024),
        switch(0.078, "L4-East", "open"),
        fault(0.3, None),
        *(switch(6, terminal, "closed") for terminal in ("East-BS", "L4-East")),
    ]


def _cable_on_the_tee() -> list[Cue]:
    return [
        say("A joint fails on the tee's cable to Quarry, 2 km from the junction. All three ends trip."),
        fault(0, ShortCircuit("L6", "BG", 0.4, 0.5)),
        *trip("L4-East", "87L-Tee", "PDIF1", 0.028),
        *(switch(0.08, terminal, "open") for terminal in ("L5-Coast", "L6-Quarry")),
        fault(0.3, None),
        *(switch(6, terminal, "closed") for terminal in ("L4-East", "L5-Coast", "L6-Quarry")),
    ]


SCENES = (_busbar_fault, _cable_on_the_tee)
