"""What the demo's scenes are written in. Times count from the start of the scene."""

from engine.network.faults import ShortCircuit
from service.demo.grid import Cue


def say(text: str) -> Cue:
    return Cue(0, lambda grid: grid.say(text))


def fault(at_s: float, short_circuit: ShortCircuit | None) -> Cue:
    return Cue(at_s, lambda grid: setattr(grid.plant, "fault", short_circuit))


def switch(at_s: float, terminal: str, position: str) -> Cue:
    return Cue(at_s, lambda grid: grid.switch(terminal, position))


def signal(at_s: float, device: str, name: str, value: object, late_s: float = 0) -> Cue:
    return Cue(at_s, lambda grid: grid.signal(device, name, value, late_s))


def trip(terminal: str, relay: str, element: str, at_s: float) -> list[Cue]:
    """The element picks up as the fault starts, operates, and resets once its breaker is open."""
    return [
        signal(0.012, relay, f"{element}.Str", True),
        signal(at_s, relay, f"{element}.Op", True),
        switch(at_s + 0.05, terminal, "open"),
        signal(at_s + 0.065, relay, f"{element}.Str", False),
        signal(at_s + 0.2, relay, f"{element}.Op", False),
    ]
