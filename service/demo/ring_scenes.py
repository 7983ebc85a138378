"""The demo's ring-main fault."""

from engine.network.faults import ShortCircuit
from service.demo.cues import fault, say, signal, switch, trip
from service.demo.grid import Cue


def ring_fault() -> list[Cue]:
    """The usual rule would stop at the dark FPI2 and send the crew to C1."""
    return [
        say("A digger cuts C3, between RMU3 and RMU4. FPI1 and FPI3 light, but FPI2 has a flat battery."),
        fault(0, ShortCircuit("C3", "AG", 0.55, 0.8)),
        *trip("F1", "51-F1", "PTOC2", 0.125),
        signal(0.03, "FPI1", "FltInd", True, 1.5),
        signal(0.031, "FPI3", "FltInd", True, 4),
        Cue(12, lambda grid: grid.say("The operator follows the plan, and every RMU but RMU3 has supply again.")),
        switch(12, "RMU2-out", "open"),
        switch(13, "F1", "closed"),
        switch(14, "RMU4-in", "open"),
        switch(15, "RMU4-out", "closed"),
        Cue(22, lambda grid: grid.say("C3 is mended, and the ring goes back to its normal open point.")),
        fault(22, None),
        switch(22.5, "RMU2-out", "closed"),
        switch(23, "RMU4-in", "closed"),
        switch(23.5, "RMU4-out", "open"),
        signal(24, "FPI1", "FltInd", False),
        signal(24, "FPI3", "FltInd", False),
    ]
