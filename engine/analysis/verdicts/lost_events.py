"""A relay that seems silent may have tripped unheard."""

import numpy as np

from engine.analysis.verdicts.timing import Due
from engine.basics.facts import Fact
from engine.elements.element import Bay
from engine.evidence.gathered import Evidence
from engine.incident import Signal

# An operator takes longer than this to open a breaker by hand.
_BY_HAND_S = 2.0
# A trip has stopped the current within this, even through a slow breaker.
_CLEARING_S = 0.2
# A breaker reports open no later than this after its trip, and the two stamps may be this much out of order.
REPORTS_WITHIN_S, STAMP_ERROR_S = 0.5, 0.02
# An event this near a fault may be of that fault, on a clock that is wrong.
_NEAR_S = 1.0


def trips_of(evidence: Evidence, breaker: str | None, start_s: float, end_s: float) -> list[tuple[float, str]]:
    """The time and relay of each trip that was sent to this breaker, or to any, in the period."""
    relays = [evidence.site.relay[name] for name in evidence.devices if name in evidence.site.relay]
    return sorted(
        (signal.t, relay.id)
        for relay in relays
        for signal in evidence.signals(relay.id, ".Op")
        if signal.value and start_s <= signal.t <= end_s
        if breaker is None or breaker in evidence.tripped_by(relay, signal.t)
    )


def since_last_closing(bay: Bay, before_s: float) -> list[Signal]:
    """The relay's Op signals, without those of a shot that its breaker has been reclosed after."""
    evidence, relay = bay.evidence, bay.relay
    moves = [signal for breaker in relay.trips for signal in evidence.signals(breaker, "Pos")]
    closed_s = max((move.t for move in moves if move.value == "closed" and move.t <= before_s), default=-np.inf)
    return [signal for signal in evidence.signals(relay.id, ".Op") if signal.t > closed_s - _CLEARING_S / 4]


def why_silence_proves_nothing(bay: Bay, due: Due, deadline_s: float) -> Fact | None:
    evidence, relay = bay.evidence, bay.relay
    said = since_last_closing(bay, due.entered_s + _CLEARING_S / 4)
    if why := evidence.unheard(relay):
        return why
    if any(signal.t > due.entered_s - _NEAR_S or signal.value for signal in said):
        return Fact("spoke_at_another_time")
    if bay.trace.clock_shift_s:
        return Fact("clock_wrong", terminal=relay.terminal)
    breakers = evidence.tripped_by(relay, due.entered_s)
    for breaker in breakers:
        opened_s = evidence.moved_s(breaker, "open", due.entered_s - _BY_HAND_S, deadline_s + _BY_HAND_S)
        if opened_s is not None and not trips_of(
            evidence, breaker, opened_s - REPORTS_WITHIN_S, opened_s + STAMP_ERROR_S
        ):
            return Fact("opened_unexplained", breaker=breaker)
    allowance_s = max((evidence.site.breaker_allowance_s(breaker) for breaker in breakers), default=0)
    if due.left_s <= deadline_s + allowance_s + _CLEARING_S / 4:
        # It ended as a healthy trip would have ended it, so another relay must be seen to have done that.
        sharing = [trips_of(evidence, breaker, due.left_s - _CLEARING_S, due.left_s) for breaker in breakers]
        if not any(sharing):
            return Fact("ended_as_if_tripped")
    elif not any(evidence.moved_s(breaker, "open", due.entered_s, due.left_s + _NEAR_S) for breaker in breakers):
        trace = bay.trace
        stopped_s = trace.stopped_s(due.due_s, [0, 1, 2])
        if (
            stopped_s is not None
            and stopped_s < deadline_s + _BY_HAND_S
            and not trips_of(evidence, None, due.entered_s - _CLEARING_S, stopped_s)
        ):
            return Fact("stopped_unexplained")
    return None
