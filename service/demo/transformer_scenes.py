"""A transformer's protection that trips for a fault outside it."""

from engine.network.faults import ShortCircuit
from service.demo.cues import fault, say, switch, trip
from service.demo.grid import Cue


def tertiary_polarised_ref() -> list[Cue]:
    """`tripwatch audit` finds this setting in the demo's site before it ever trips."""
    return [
        say("An earth fault on L3. The restricted earth fault relay of T3, polarised from its tertiary, trips too."),
        fault(0, ShortCircuit("L3", "BG", 0.35, 1)),
        *trip("L3-Hill", "21-L3-Hill", "PDIS1", 0.03),
        *trip("L3-East", "21-L3-East", "PDIS1", 0.032),
        *trip("T3-HV", "64-T3", "PDIF1", 0.035),
        switch(0.086, "T3-LV", "open"),
        fault(0.3, None),
        *(switch(6, terminal, "closed") for terminal in ("L3-Hill", "L3-East", "T3-HV", "T3-LV")),
    ]
