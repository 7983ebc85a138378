"""Faults on the 132 kV lines."""

from engine.network.faults import ShortCircuit
from service.demo.cues import fault, say, signal, switch, trip
from service.demo.grid import Cue


def _cleared_rightly() -> list[Cue]:
    return [
        say("Lightning strikes L1, 15 km from West. Zone 1 clears it from both ends."),
        fault(0, ShortCircuit("L1", "AG", 15 / 42, 1.5)),
        *trip("L1-West", "21-L1-West", "PDIS1", 0.03),
        *trip("L1-Town", "21-L1-Town", "PDIS1", 0.034),
        signal(0.25, "21-L1-West", "RFLO.FltDiskm", 15.4),
        signal(0.25, "21-L1-West", "RFLO.FltTyp", "AG"),
        fault(0.3, None),
        switch(6, "L1-West", "closed"),
        switch(6.5, "L1-Town", "closed"),
    ]


def _overreach() -> list[Cue]:
    return [
        say("A fault on L3, 12 km from Hill. Its own relays clear it, but the relay of L2 at Town trips as well."),
        fault(0, ShortCircuit("L3", "BC", 0.4, 1)),
        *trip("L3-Hill", "21-L3-Hill", "PDIS1", 0.03),
        *trip("L3-East", "21-L3-East", "PDIS1", 0.032),
        *trip("L2-Town", "21-L2-Town", "PDIS1", 0.031),
        fault(0.3, None),
        *(switch(6, terminal, "closed") for terminal in ("L2-Town", "L3-Hill", "L3-East")),
    ]


SCENES = (_cleared_rightly, _overreach)
