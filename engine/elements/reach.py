"""What replaying one element gives, and what it is replayed against."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from config.protection import Relay
from engine.basics.arrays import Floats
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import Fault


@dataclass(frozen=True)
class Setting:
    """A relay in its place."""

    evidence: Evidence
    relay: Relay
    trace: Trace
    fault: Fault | None

    @property
    def tolerance(self) -> float:
        return self.relay.tolerance_percent / 100


@dataclass(frozen=True)
class Reach:
    """For each frame of the trace, how far inside the element it is, as a share: negative outside, NaN unknown.

    Relays of one kind differ in detail. `must` is what any of them would see, and `may` what some could.
    """

    must: Floats
    may: Floats
    # The time to operate, were the frame's state to last, at either end of the tolerance.
    longest_s: Floats
    shortest_s: Floats
    # What was measured in a frame against what was set, as a clause: "measured 31 ohm against a reach of 19 ohm".
    say: Callable[[int], str]
    # What was lacking, where a frame is unknown.
    needs: str = "currents"


def definite(margin: Floats, delay_s: float, say: Callable[[int], str], needs: str = "currents") -> Reach:
    delays_s = np.full(len(margin), delay_s, dtype=float)
    return Reach(margin, margin, delays_s, delays_s, say, needs)


def amperes(value: float) -> str:
    return f"{value / 1000:.2f} kA" if value >= 1000 else f"{value:.0f} A"
