"""Whether each tripped breaker cleared in time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from config.protection import Relay
from engine.analysis.verdicts.lost_events import trips_of
from engine.analysis.verdicts.operation import milliseconds
from engine.basics.fault_types import phases_of
from engine.elements.reach import amperes
from engine.evidence.gathered import Evidence, Signal
from engine.evidence.trace import Trace
from engine.incident import Fault

_GUARD_S = 0.02
# Breaker-failure protection and backups have taken over by then.
_SLOW_UP_TO_S = 0.5


@dataclass
class BreakerResult:
    breaker: str
    result: Literal["cleared", "slow", "failed", "dead_zone", "unknown"]
    tripped_s: float
    clearing_s: float | None = None
    explanation: str | None = None
    reclose: Literal["held", "onto_fault", "missed", "wrong_poles"] | None = None
    # Until when more evidence is awaited.
    pending_until_s: float = -np.inf


def poles_to_open(relay: Relay, fault: Fault | None, at_s: float) -> list[int]:
    phases = phases_of(fault.type_at(at_s) if fault else None)
    return phases if relay.reclose and relay.reclose.poles == "single" and len(phases) == 1 else [0, 1, 2]


def judge_breaker(evidence: Evidence, breaker: str, relay: Relay, trip: Signal, fault: Fault | None) -> BreakerResult:
    terminal, at_s = evidence.network.terminal_of[breaker], trip.t
    result = BreakerResult(breaker, "unknown", at_s)
    if trip.flag or evidence.is_open(terminal, at_s - _GUARD_S):
        return result
    trace, allowance_s = evidence.traces.get(terminal.id), evidence.site.breaker_allowance_s(breaker)
    phases, deadline_s = poles_to_open(relay, fault, at_s), at_s + allowance_s + _GUARD_S
    if trace and len(phases) > 1 and _may_be_single_pole(trace, relay, fault, at_s, deadline_s):
        return result
    opened_s = evidence.moved_s(breaker, "open", at_s - _GUARD_S, at_s + _SLOW_UP_TO_S)
    stopped_s = trace.stopped_s(at_s, phases) if trace else None
    flowing = _still_flowing(trace, phases, at_s, deadline_s, stopped_s) if trace else None

    if flowing and trace and _clock_is_sure(evidence, trace, breaker, at_s, stopped_s, fault):
        current_a, until_s = flowing
        backups = [name for _, name in trips_of(evidence, None, deadline_s, stopped_s or until_s) if name != relay.id]
        by_itself = not backups if opened_s is None else opened_s > deadline_s - _GUARD_S
        if by_itself and stopped_s is not None and stopped_s - at_s < _SLOW_UP_TO_S:
            result.result, result.clearing_s = "slow", stopped_s - at_s
            took, allowed = milliseconds(result.clearing_s), milliseconds(allowance_s)
            result.explanation = f"{breaker} took {took} to clear, against {allowed} allowed."
        elif opened_s is not None and opened_s <= deadline_s and fault and fault.asset == terminal.bus:
            # The bus's protection saw it behind the CT, and opening the breaker did not stop it: it lies between them.
            result.result, result.clearing_s = "dead_zone", opened_s - at_s
            result.explanation = (
                f"{breaker} opened in time, but its CT carried {amperes(current_a)} for another "
                f"{milliseconds(until_s - opened_s)}: the fault is between the two, and only the far end can clear it."
            )
        else:
            said = (
                ". It reported open, so the fault may lie between it and its CT"
                if opened_s is not None and opened_s < until_s
                else ""
            )
            lasted = f"{amperes(current_a)} {milliseconds(until_s - at_s)}"
            result.result = "failed"
            result.explanation = f"{breaker} still carried {lasted} after {relay.id} tripped it{said}."
    elif in_time_s := [t for t in (stopped_s, opened_s) if t is not None and at_s < t <= deadline_s]:
        result.result, result.clearing_s = "cleared", in_time_s[0] - at_s
    elif trace is None:
        _from_events(evidence, result, relay, opened_s, deadline_s)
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
    return opened == (phases_of(named) if named else np.flatnonzero(size_a > 0.5 * size_a.max()).tolist())


def _clock_is_sure(
    evidence: Evidence, trace: Trace, breaker: str, at_s: float, stopped_s: float | None, fault: Fault | None
) -> bool:
    """A trip that is stamped early makes a sound breaker look slow."""
    if trace.clock_shift_s:
        return False
    if fault and fault.overlaps(at_s - _GUARD_S, at_s):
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
    rows = rows[current_a[rows] > max(10 * trace.terminal.min_current_a, 0.1 * at_trip_a)]
    if not len(rows) or not at_trip_a or trace.start_s[rows[0]] > deadline_s + 0.1:
        return None
    return float(current_a[rows[0]]), float(trace.end_s[rows[-1]])


def _from_events(
    evidence: Evidence, result: BreakerResult, relay: Relay, opened_s: float | None, deadline_s: float
) -> None:
    """With nothing measured, the relay's pickup shows how long the current lasted."""
    at_s = result.tripped_s
    resets_s = [signal.t for signal in evidence.signals(relay.id, ".Str") if not signal.value and signal.t > at_s]
    if not resets_s or resets_s[0] <= deadline_s + 2 * _GUARD_S:
        return
    lasted = f"{relay.id} stayed picked up for {milliseconds(resets_s[0] - at_s)} after its trip"
    if opened_s is not None:
        result.result, result.clearing_s = "slow", opened_s - at_s
        result.explanation = f"{result.breaker} reported open only after {milliseconds(opened_s - at_s)}, and {lasted}."
    elif backups := [name for _, name in trips_of(evidence, None, deadline_s, resets_s[0]) if name != relay.id]:
        result.result = "failed"
        result.explanation = f"{result.breaker} never reported open, and {lasted}, until {backups[-1]} tripped."
