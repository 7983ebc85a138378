"""A relay that seems silent may have tripped unheard."""

import numpy as np

from engine.analysis.verdicts.timing import Due
from engine.elements.reach import Setting
from engine.evidence.gathered import Evidence, Signal

# An operator takes longer than this to open a breaker by hand.
_BY_HAND_S = 2.0
_CLEARING_S = 0.2


def trips_of(evidence: Evidence, breaker: str | None, start_s: float, end_s: float) -> list[tuple[float, str]]:
    """The time and relay of each trip that was sent to this breaker, or to any, in the period."""
    relays = [evidence.site.relay[name] for name in evidence.devices if name in evidence.site.relay]
    return sorted(
        (signal.t, relay.id)
        for relay in relays
        if breaker is None or breaker in relay.trips
        for signal in evidence.signals(relay.id, ".Op")
        if signal.value and start_s <= signal.t <= end_s
    )


def since_last_closing(setting: Setting, before_s: float) -> list[Signal]:
    """The relay's Op signals, without those of a shot that its breaker has been reclosed after."""
    evidence, relay = setting.evidence, setting.relay
    moves = [signal for breaker in relay.trips for signal in evidence.signals(breaker, "Pos")]
    closed_s = max((move.t for move in moves if move.value == "closed" and move.t <= before_s), default=-np.inf)
    return [signal for signal in evidence.signals(relay.id, ".Op") if signal.t > closed_s - _CLEARING_S / 4]


def why_silence_proves_nothing(setting: Setting, due: Due, deadline_s: float) -> str | None:
    evidence, relay = setting.evidence, setting.relay
    said = since_last_closing(setting, due.entered_s + _CLEARING_S / 4)
    if not relay.reports_events:
        return "it does not report its events"
    if doubt := evidence.link_doubt(relay.id):
        return f"its gateway may have missed a trip ({doubt})"
    if evidence.flagged(relay.id):
        return "its events are flagged as test or invalid"
    if any(signal.t > due.entered_s - 1 or signal.value for signal in said):
        return "it sent a trip or a reset at another time, so an event was lost or its clock is wrong"
    if setting.trace.clock_shift_s:
        return f"the clock of {relay.terminal} is wrong"
    for breaker in relay.trips:
        opened_s = evidence.moved_s(breaker, "open", due.entered_s - _BY_HAND_S, deadline_s + _BY_HAND_S)
        if opened_s is not None and not trips_of(evidence, breaker, opened_s - 0.5, opened_s + 0.02):
            return f"{breaker} opened and no relay's event explains it, so an event was lost"
    allowance_s = max((evidence.site.breaker_allowance_s(breaker) for breaker in relay.trips), default=0)
    if due.left_s <= deadline_s + allowance_s + _CLEARING_S / 4:
        # It ended as a healthy trip would have ended it, so another relay must be seen to have done that.
        sharing = [trips_of(evidence, breaker, due.left_s - _CLEARING_S, due.left_s) for breaker in relay.trips]
        if not any(sharing):
            return "the fault left it as if it had tripped, so an event may have been lost"
    elif not any(evidence.moved_s(breaker, "open", due.entered_s, due.left_s + 1) for breaker in relay.trips):
        trace = setting.trace
        stopped_s = trace.stopped_s(due.due_s, [0, 1, 2])
        if (
            stopped_s is not None
            and stopped_s < deadline_s + _BY_HAND_S
            and not trips_of(evidence, None, due.entered_s - _CLEARING_S, stopped_s)
        ):
            return "its current stopped and no event explains it, so events were lost"
    return None
