"""What happens in the demo. Each scene leaves the grid as it found it, and the scenes repeat."""

from collections.abc import Callable, Iterator
from itertools import cycle

from engine.network.faults import ShortCircuit
from service.demo.grid import Cue

_LEAD_IN_S = 3.0
_PAUSE_S = 6.0


def _say(text: str) -> Cue:
    return Cue(0, lambda grid: grid.say(text))


def _fault(at_s: float, fault: ShortCircuit | None) -> Cue:
    return Cue(at_s, lambda grid: setattr(grid.plant, "fault", fault))


def _switch(at_s: float, terminal: str, position: str) -> Cue:
    return Cue(at_s, lambda grid: grid.switch(terminal, position))


def _signal(at_s: float, device: str, signal: str, value: object, late_s: float = 0) -> Cue:
    return Cue(at_s, lambda grid: grid.signal(device, signal, value, late_s))


def _trip(terminal: str, relay: str, element: str, at_s: float) -> list[Cue]:
    """The element picks up as the fault starts, operates, and resets once its breaker is open."""
    return [
        _signal(0.012, relay, f"{element}.Str", True),
        _signal(at_s, relay, f"{element}.Op", True),
        _switch(at_s + 0.05, terminal, "open"),
        _signal(at_s + 0.065, relay, f"{element}.Str", False),
        _signal(at_s + 0.2, relay, f"{element}.Op", False),
    ]


def _line_fault() -> list[Cue]:
    return [
        _say("Lightning strikes L1, 15 km from West. Zone 1 clears it from both ends."),
        _fault(0, ShortCircuit("L1", "AG", 15 / 42, 1.5)),
        *_trip("L1-West", "21-L1-West", "PDIS1", 0.03),
        *_trip("L1-Town", "21-L1-Town", "PDIS1", 0.034),
        _fault(0.3, None),
        _switch(8, "L1-West", "closed"),
        _switch(8.5, "L1-Town", "closed"),
    ]


def _leaky_cable() -> list[Cue]:
    return [
        _say("A joint on C5 leaks to earth, below the relay's pickup. The neutral of Town-11 shifts."),
        _fault(0, ShortCircuit("C5", "BG", 0.4, 29)),
        _fault(8, None),
    ]


def _reactive_load() -> list[Cue]:
    return [
        _say("The works loses its capacitors. Its power factor falls, and so does the 11 kV voltage."),
        Cue(0, lambda grid: grid.plant.loads_mva.update(Works=16 + 19j)),
        Cue(10, lambda grid: grid.plant.loads_mva.update(Works=14 + 4j)),
    ]


def _hot_oil() -> list[Cue]:
    return [
        _say("The fans of T2 fail, with hours of heating shown in seconds."),
        Cue(0, lambda grid: grid.plant.extra_oil_k.update(T2=48)),
        Cue(12, lambda grid: grid.plant.extra_oil_k.clear()),
    ]


def _bad_link() -> list[Cue]:
    return [
        _say("The link from East garbles a message, then goes quiet."),
        Cue(0, lambda grid: grid.send("phasors/L3-East", {"time": "noon", "va": [76210]})),
        Cue(0, lambda grid: grid.plant.muted.add("L3-East")),
        Cue(14, lambda grid: grid.plant.muted.clear()),
    ]


SCENES: tuple[Callable[[], list[Cue]], ...] = (_line_fault, _leaky_cable, _reactive_load, _hot_oil, _bad_link)


def script() -> Iterator[Cue]:
    # Off the frame grid, as real faults are.
    start_s = _LEAD_IN_S + 0.007
    for scene in cycle(SCENES):
        cues = sorted(scene(), key=lambda cue: cue.at_s)
        yield from (Cue(start_s + cue.at_s, cue.action) for cue in cues)
        start_s += cues[-1].at_s + _PAUSE_S
