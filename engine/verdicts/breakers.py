"""Whether each tripped breaker cleared in time, and reclosed as set."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from config.protection import Relay
from engine.evidence.gathered import Evidence, Signal
from engine.evidence.trace import Trace
from engine.faults.fault import Fault, phases_of
from engine.protection.reach import amperes
from engine.verdicts.lost_events import trips_of
from engine.verdicts.operation import milliseconds

_GUARD_S = 0.02
# Breaker-failure protection and backups take over after about this long.
_SLOW_UP_TO_S = 0.5


@dataclass
class BreakerResult:
    breaker: str
    result: Literal["cleared", "slow", "failed", "unknown"]
    tripped_s: float
    clearing_s: float | None = None
    explanation: str | None = None
    reclose: Literal["held", "onto_fault", "missed", "wrong_poles"] | None = None
    # Until when more evidence is awaited.
    pending_until_s: float = -np.inf


def judge_breaker(
    evidence: Evidence, breaker: str, relay: Relay, trips: list[Signal], fault: Fault | None
) -> BreakerResult:
    terminal, at_s = evidence.topology.terminal_of[breaker], trips[0].t
    trace, allowance_s = evidence.traces.get(terminal.id), evidence.site.breaker_allowance_s(breaker)
    fault_type = fault.type_at(at_s) if fault else None
    one_pole = relay.reclose is not None and relay.reclose.poles == "single" and len(phases_of(fault_type)) == 1
    phases = phases_of(fault_type) if one_pole else [0, 1, 2]
    opened_s = evidence.moved_s(breaker, "open", at_s - _GUARD_S, at_s + _SLOW_UP_TO_S)
    stopped_s = trace.stopped_s(at_s, phases) if trace else None
    result = BreakerResult(breaker, "unknown", at_s)
    if trips[0].flag or evidence.is_open(terminal, at_s - _GUARD_S):
        return result

    times_s = [t - at_s for t in (stopped_s, opened_s) if t is not None and 0 < t - at_s <= allowance_s + _GUARD_S]
    flowing = _still_flowing(trace, phases, at_s, at_s + allowance_s + _GUARD_S, stopped_s) if trace else None
    # With no fault to set the relay's clock by, only the breaker's own silence can bear the current out.
    trusted = fault is not None and fault.overlaps(at_s, at_s + allowance_s) and not (trace and trace.clock_shift_s)
    if flowing and (
        trusted
        or (
            evidence.moved_s(breaker, "open", -np.inf, np.inf) is None
            and stopped_s is None
            and evidence.log.state(breaker, "Pos")
        )
    ):
        current_a, until_s = flowing
        by_others = trips_of(evidence, None, at_s + allowance_s, until_s) and opened_s is None
        own = stopped_s is not None and stopped_s - at_s < _SLOW_UP_TO_S and not by_others
        late = own and (opened_s is None or opened_s - at_s > allowance_s)
        if late and stopped_s is not None:
            result.result, result.clearing_s = "slow", stopped_s - at_s
            result.explanation = f"{breaker} took {milliseconds(stopped_s - at_s)} to clear, against {milliseconds(allowance_s)} allowed."
        else:
            said = " although it reported open" if opened_s is not None and opened_s < until_s - 2 * _GUARD_S else ""
            result.result = "failed"
            result.explanation = f"{breaker} still carried {amperes(current_a)} {milliseconds(until_s - at_s)} after {relay.id} tripped it{said}."
    elif times_s:
        result.result, result.clearing_s = "cleared", times_s[0]
    elif trace is None:
        _from_events(evidence, result, relay, opened_s, allowance_s)
    if result.result in ("cleared", "slow") and relay.reclose:
        _reclosing(evidence, result, relay, trips, fault, trace, one_pole)
    return result


def _still_flowing(
    trace: Trace, phases: list[int], at_s: float, deadline_s: float, stopped_s: float | None
) -> tuple[float, float] | None:
    """The current that flowed on past the deadline, and until when. After a gap it may be a reclosure's."""
    current_a = np.abs(trace.i[:, phases]).max(axis=1)
    at_trip_a = current_a[trace.during(at_s - trace.cycle_s, at_s + trace.cycle_s)].max(initial=0)
    rows = np.flatnonzero(trace.clean & (trace.end_s > deadline_s) & (trace.t < (stopped_s or np.inf)))
    rows = rows[current_a[rows] > max(10 * trace.terminal.min_current_a, 0.1 * at_trip_a)]
    if not len(rows) or not at_trip_a or trace.start_s[rows[0]] > deadline_s + 0.1:
        return None
    return float(current_a[rows[0]]), float(trace.end_s[rows[-1]])


def _from_events(
    evidence: Evidence, result: BreakerResult, relay: Relay, opened_s: float | None, allowance_s: float
) -> None:
    """With nothing measured, the relay's pickup shows how long the current lasted."""
    at_s = result.tripped_s
    resets_s = [signal.t for signal in evidence.signals(relay.id, ".Str") if not signal.value and signal.t > at_s]
    if not resets_s or resets_s[0] - at_s <= allowance_s + 3 * _GUARD_S:
        return
    lasted = f"{relay.id} stayed picked up for {milliseconds(resets_s[0] - at_s)} after its trip"
    if opened_s is not None:
        result.result, result.clearing_s = "slow", opened_s - at_s
        result.explanation = f"{result.breaker} reported open only after {milliseconds(opened_s - at_s)}, and {lasted}."
    elif backups := [name for _, name in trips_of(evidence, None, at_s + allowance_s, resets_s[0]) if name != relay.id]:
        result.result = "failed"
        result.explanation = f"{result.breaker} never reported open, and {lasted}, until {backups[-1]} tripped."


def _reclosing(
    evidence: Evidence,
    result: BreakerResult,
    relay: Relay,
    trips: list[Signal],
    fault: Fault | None,
    trace: Trace | None,
    one_pole: bool,
) -> None:
    reclose, at_s = relay.reclose, result.tripped_s
    assert reclose
    fast = [name for name, e in relay.primary.items() if e.type == "teleprotection" or getattr(e, "delay_s", None) == 0]
    shots_before = sum(shot.start_s < at_s for shot in fault.shots) if fault else 1
    if shots_before > reclose.shots or not any(t.name.removesuffix(".Op") in (reclose.after or fast) for t in trips):
        return
    dead_from_s = at_s + (result.clearing_s or 0)
    latest_s = result.pending_until_s = dead_from_s + 1.2 * reclose.dead_time_s + 0.3
    closed_s = evidence.moved_s(result.breaker, "closed", dead_from_s, latest_s)
    seen = trace is not None and trace.sees_all(dead_from_s + 3 * trace.cycle_s, latest_s)
    if trace is not None:
        live = np.abs(trace.i) >= trace.terminal.min_current_a
        dead_time = trace.clean & (trace.t > dead_from_s + 2 * trace.cycle_s) & (trace.t < latest_s)
        if closed_s is None and (dead_time & live.all(axis=1)).any():
            closed_s = trace.step_s(int((dead_time & live.all(axis=1)).argmax()))
        early = dead_time & (trace.t < dead_from_s + 0.1)
        if (
            one_pole
            and early.any()
            and not live[early].any()
            and evidence.moved_s(result.breaker, "open", at_s, dead_from_s + 0.1)
        ):
            result.reclose = "wrong_poles"
            result.explanation = (
                f"{result.breaker} opened all three poles for a fault on one phase, where one should do."
            )
            return
    retripped = any(t > dead_from_s + 0.1 for t, _ in trips_of(evidence, result.breaker, at_s, latest_s))
    if closed_s is not None:
        result.reclose = "onto_fault" if fault and fault.overlaps(closed_s - 0.05, closed_s + 0.2) else "held"
    elif seen and not retripped and not (fault and fault.overlaps(dead_from_s + reclose.dead_time_s / 2, latest_s)):
        result.reclose = "missed"
        result.explanation = (
            f"{result.breaker} did not reclose after its dead time of {milliseconds(reclose.dead_time_s)}."
        )
