"""What happens in the demo. Each scene leaves the grid as it found it, and the scenes repeat."""

from collections.abc import Callable, Iterator
from itertools import cycle

from engine.network.faults import ShortCircuit
from service.demo import line_scenes, plant_scenes, station_scenes
from service.demo.cues import fault, say
from service.demo.grid import Cue
from service.demo.ring_scenes import ring_fault
from service.demo.transformer_scenes import tertiary_polarised_ref

_LEAD_IN_S = 3.0
_PAUSE_S = 6.0


def _leaky_cable() -> list[Cue]:
    return [
        say("A joint on C5 leaks to earth, below the relay's pickup. The neutral of Town-11 shifts."),
        fault(0, ShortCircuit("C5", "BG", 0.4, 29)),
        fault(8, None),
    ]


def _reactive_load() -> list[Cue]:
    return [
        say("The works loses its capacitors. Its power factor falls, and so does the 11 kV voltage."),
        Cue(0, lambda grid: grid.plant.loads_mva.update(Works=16 + 19j)),
        Cue(10, lambda grid: grid.plant.loads_mva.update(Works=14 + 4j)),
    ]


def _hot_oil() -> list[Cue]:
    return [
        say("The fans of T2 fail, with hours of heating shown in seconds."),
        Cue(0, lambda grid: grid.plant.extra_oil_k.update(T2=48)),
        Cue(12, lambda grid: grid.plant.extra_oil_k.clear()),
    ]


def _bad_link() -> list[Cue]:
    return [
        say("The link from East garbles a message, then goes quiet."),
        Cue(0, lambda grid: grid.send("phasors/L3-East", {"time": "noon", "va": [76210]})),
        Cue(0, lambda grid: grid.plant.muted.add("L3-East")),
        Cue(14, lambda grid: grid.plant.muted.clear()),
    ]


SCENES: tuple[Callable[[], list[Cue]], ...] = (
    *line_scenes.SCENES,
    tertiary_polarised_ref,
    ring_fault,
    *station_scenes.SCENES,
    _leaky_cable,
    _reactive_load,
    _hot_oil,
    *plant_scenes.SCENES,
    _bad_link,
)


def script() -> Iterator[Cue]:
    # Off the frame grid, as real faults are.
    start_s = _LEAD_IN_S + 0.007
    for scene in cycle(SCENES):
        cues = sorted(scene(), key=lambda cue: cue.at_s)
        yield from (Cue(start_s + cue.at_s, cue.action) for cue in cues)
        start_s += cues[-1].at_s + _PAUSE_S
