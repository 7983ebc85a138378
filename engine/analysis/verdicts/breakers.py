"""Whether each tripped breaker cleared in time."""

import numpy as np

from config.protection import Relay
from engine.analysis.verdicts.lost_events import STAMP_ERROR_S, trips_of
from engine.basics.facts import Fact
from engine.basics.fault_types import phases_of
from engine.evidence.gathered import Evidence
from engine.evidence.trace import Trace
from engine.incident import BreakerResult, Fault, Signal

# Breaker-failure protection and backups have taken over by then.
SLOW_UP_TO_S = 0.5
# Current flows on if it is above this many times the terminal's least, and this share of what it was at the trip.
_FLOWING_TIMES_LEAST, _FLOWING_SHARE = 10, 0.1
# No breaker recloses this soon, so current after a shorter gap in the frames never stopped.
_SHORTEST_DEAD_S = 0.1
# A pole is faulted if it carries this share of the largest current.
_FAULTED_SHARE = 0.5


def poles_to_open(relay: Relay, fault: Fault | None, at_s: float) -> list[int]:
    phases = phases_of(fault.type_at(at_s) if fault else None)
    return phases if relay.reclose and relay.reclose.poles == "single" and len(phases) == 1 else [0, 1, 2]


def judge_breaker(evidence: Evidence, breaker: str, relay: Relay, trip: Signal, fault: Fault | None) -> BreakerResult:
    terminal, at_s = evidence.network.terminal_of[breaker], trip.t
    result = BreakerResult(breaker, "unknown", at_s)
    if trip.flag or evidence.is_open(terminal, at_s - STAMP_ERROR_S):
        return result
    trace, allowance_s = evidence.traces.get(terminal.id), evidence.site.breaker_allowance_s(breaker)
    phases, deadline_s = poles_to_open(relay, fault, at_s), at_s + allowance_s + STAMP_ERROR_S
    if trace and len(phases) > 1 and _may_be_single_pole(trace, relay, fault, at_s, deadline_s):
        return result
    opened_s = evidence.moved_s(breaker, "open", at_s - STAMP_ERROR_S, at_s + SLOW_UP_TO_S)
    if trace and trace.inferred_from and opened_s is not None and opened_s <= deadline_s:
        # What flowed on at the feeder's head may have gone elsewhere.
        trace = None
    stopped_s = trace.stopped_s(at_s, phases) if trace else None
    flowing = _still_flowing(trace, phases, at_s, deadline_s, stopped_s) if trace else None

    if flowing and trace and _clock_is_sure(evidence, trace, breaker, at_s, stopped_s, fault):
        current_a, until_s = flowing
        backups = [name for _, name in trips_of(evidence, None, deadline_s, stopped_s or until_s) if name != relay.id]
        by_itself = not backups if opened_s is None else opened_s > deadline_s - STAMP_ERROR_S
        if by_itself and stopped_s is not None and stopped_s - at_s < SLOW_UP_TO_S:
            result.result, result.clearing_s = "slow", stopped_s - at_s
            result.explanation = Fact("breaker_slow", breaker=breaker, took_s=result.clearing_s, allowed_s=allowance_s)
        elif opened_s is not None and opened_s <= deadline_s and fault and fault.asset == terminal.bus:
            # The bus's protection saw it behind the CT, and opening the breaker did not stop it: it lies between them.
            result.result, result.clearing_s = "dead_zone", opened_s - at_s
            result.explanation = Fact("dead_zone", breaker=breaker, current_a=current_a, lasted_s=until_s - opened_s)
        else:
            carried = Fact(
                "breaker_failed", breaker=breaker, current_a=current_a, lasted_s=until_s - at_s, relay=relay.id
            )
            note = Fact("reported_open") if opened_s is not None and opened_s < until_s else None
            result.result, result.explanation = "failed", Fact("sentences", each=[carried, note])
    elif in_time_s := [t for t in (stopped_s, opened_s) if t is not None and at_s < t <= deadline_s]:
        result.result, result.clearing_s = "cleared", in_time_s[0] - at_s
    elif trace is None:
        _from_events(evidence, result, relay, at_s, opened_s, deadline_s)
    return result


def _may_be_single_pole(trace: Trace, relay: Relay, fault: Fault | None, at_s: float, deadline_s: float) -> bool:
    """Whether one pole alone opened in time, and nothing that is known says that all three should have."""
    around = trace.during(at_s - trace.cycle_s, at_s + trace.cycle_s)
    opened = [pole for pole in range(3) if (trace.stopped_s(at_s, [pole]) or np.inf) <= deadline_s]
    if len(opened) != 1 or not _still_flowing(trace, [0, 1, 2], at_s, deadline_s, None):
        return False
    named = fault.type_at(at_s) if fault else None
    if relay.reclose:
        return relay.reclose.poles == "single" and not named
    # Two stuck poles that spare the faulted one are less likely than a site file that omits the scheme.
    size_a = np.abs(trace.i[around]).max(axis=0)
    return opened == (phases_of(named) if named else np.flatnonzero(size_a > _FAULTED_SHARE * size_a.max()).tolist())


def _clock_is_sure(
    evidence: Evidence, trace: Trace, breaker: str, at_s: float, stopped_s: float | None, fault: Fault | None
) -> bool:
    """A trip that is stamped early makes a sound breaker look slow."""
    if trace.clock_shift_s:
        return False
    if fault and fault.overlaps(at_s - STAMP_ERROR_S, at_s):
        return True
    # With no fault to go by, only a breaker that reports positions, and never moves, is surely stuck.
    never_moved = evidence.moved_s(breaker, "open", -np.inf, np.inf) is None and stopped_s is None
    return never_moved and evidence.log.state(breaker, "Pos") is not None


def _still_flowing(
    trace: Trace, phases: list[int], at_s: float, deadline_s: float, stopped_s: float | None
) -> tuple[float, float] | None:
    """The current that flowed on past the deadline, and until when. After a gap it may be a reclosure's."""
    current_a = np.abs(trace.i[:, phases]).max(axis=1)
    at_trip_a = current_a[trace.during(at_s - trace.cycle_s, at_s + trace.cycle_s)].max(initial=0)
    rows = np.flatnonzero(trace.clean & (trace.end_s > deadline_s) & (trace.t < (stopped_s or np.inf)))
    rows = rows[current_a[rows] > max(_FLOWING_TIMES_LEAST * trace.terminal.min_current_a, _FLOWING_SHARE * at_trip_a)]
    if not len(rows) or not at_trip_a or trace.start_s[rows[0]] > deadline_s + _SHORTEST_DEAD_S:
        return None
    return float(current_a[rows[0]]), float(trace.end_s[rows[-1]])


def _from_events(
    evidence: Evidence, result: BreakerResult, relay: Relay, at_s: float, opened_s: float | None, deadline_s: float
) -> None:
    """With nothing measured, the relay's pickup shows how long the current lasted."""
    resets_s = [signal.t for signal in evidence.signals(relay.id, ".Str") if not signal.value and signal.t > at_s]
    if not resets_s or resets_s[0] <= deadline_s + 2 * STAMP_ERROR_S:
        return
    lasted = Fact("stayed_picked_up", relay=relay.id, lasted_s=resets_s[0] - at_s)
    if opened_s is not None:
        result.result, result.clearing_s = "slow", opened_s - at_s
        result.explanation = Fact("reported_open_late", breaker=result.breaker, took_s=opened_s - at_s, lasted=lasted)
    elif backups := [name for _, name in trips_of(evidence, None, deadline_s, resets_s[0]) if name != relay.id]:
        result.result = "failed"
        result.explanation = Fact("never_reported_open", breaker=result.breaker, lasted=lasted, backup=backups[-1])
