"""The demo's scenes of plant condition. Each leaves the grid as it found it."""

from collections.abc import Callable

from service.demo.grid import Cue

_USUAL_TAP = 11


def _taps(at_s: float, first: int, second: int) -> Cue:
    return Cue(at_s, lambda grid: grid.plant.taps.update(T1=first, T2=second))


def _taps_out_of_step() -> list[Cue]:
    return [
        Cue(0, lambda grid: grid.say("The tap changers of T1 and T2 run apart. Reactive current goes round them.")),
        _taps(0, _USUAL_TAP - 1, _USUAL_TAP + 1),
        _taps(3, _USUAL_TAP - 2, _USUAL_TAP + 2),
        _taps(12, _USUAL_TAP, _USUAL_TAP),
    ]


def _open_sensor() -> list[Cue]:
    return [
        Cue(0, lambda grid: grid.say("A wire breaks in the oil thermometer of T1. It is not taken for hot oil.")),
        Cue(0, lambda grid: grid.plant.extra_oil_k.update(T1=790)),
        Cue(10, lambda grid: grid.plant.extra_oil_k.clear()),
    ]


SCENES: tuple[Callable[[], list[Cue]], ...] = (_taps_out_of_step, _open_sensor)
