"""What is known of one disturbance, apart from the indicators."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from engine.basics.arrays import Complexes


@dataclass(frozen=True)
class FeederPhasors:
    """Phases A, B and C from clean frames, on one angle reference. The voltages may be NaN."""

    v_before: Complexes
    i_before: Complexes
    v: Complexes
    i: Complexes


@dataclass(frozen=True)
class Situation:
    """Feeders, and the keys of `measured` and `reported_current_a`, are terminal ids."""

    # The fault's inception, or the trip if that is unknown.
    time_us: int
    cleared_us: int | None = None
    # Those that tripped or that show the fault beyond them. Empty when only FPIs lit.
    feeders: tuple[str, ...] = ()
    tripped: frozenset[str] = frozenset()
    open_before: frozenset[str] = frozenset()
    open_now: frozenset[str] = frozenset()
    taps: Mapping[str, int] = field(default_factory=dict)
    fault_type: str | None = None
    earth_fault: bool | None = None
    measured: Mapping[str, FeederPhasors] = field(default_factory=dict)
    # The largest phase current.
    reported_current_a: Mapping[str, float] = field(default_factory=dict)
    reclosed_us: int | None = None
    # The terminals whose earth switches are now closed.
    earthed: frozenset[str] = frozenset()
