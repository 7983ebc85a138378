"""Whether a breaker reclosed as its relay is set to."""

import numpy as np

from config.protection import Relay
from engine.analysis.verdicts.breakers import BreakerResult, poles_to_open
from engine.analysis.verdicts.lost_events import trips_of
from engine.analysis.verdicts.operation import milliseconds
from engine.evidence.gathered import Evidence, Signal
from engine.incident import Fault

_SETTLE_S = 0.1


def judge_reclosing(
    evidence: Evidence, result: BreakerResult, relay: Relay, trips: list[Signal], fault: Fault | None
) -> None:
    """Adds its findings to the breaker's result."""
    reclose, breaker, at_s = relay.reclose, result.breaker, result.tripped_s
    if not reclose or result.clearing_s is None:
        return
    fast = [name for name, e in relay.primary.items() if e.type == "teleprotection" or getattr(e, "delay_s", 1) == 0]
    started = any(trip.name.removesuffix(".Op") in (reclose.after or fast) for trip in trips)
    if not started or (fault and sum(shot.start_s < at_s for shot in fault.shots) > reclose.shots):
        return
    dead_s = at_s + result.clearing_s
    latest_s = result.pending_until_s = dead_s + reclose.longest_dead_time_s
    closed_s = evidence.moved_s(breaker, "closed", dead_s, latest_s)
    trace = evidence.traces.get(evidence.network.terminal_of[breaker].id)
    if trace:
        live = np.abs(trace.i) >= trace.terminal.min_current_a
        dead_time = trace.clean & (trace.t > dead_s + 2 * trace.cycle_s) & (trace.t < latest_s)
        if closed_s is None and (back := dead_time & live.all(axis=1)).any():
            closed_s = trace.step_s(int(back.argmax()))
        at_first = dead_time & (trace.t < dead_s + _SETTLE_S)
        all_open = at_first.any() and not live[at_first].any()
        if (
            all_open
            and len(poles_to_open(relay, fault, at_s)) == 1
            and evidence.is_open(trace.terminal, dead_s + _SETTLE_S)
        ):
            result.reclose = "wrong_poles"
            result.explanation = f"{breaker} opened all three poles for a fault on one phase, where one should do."
            return
    if closed_s is not None:
        result.reclose = "onto_fault" if fault and fault.overlaps(closed_s, closed_s + 2 * _SETTLE_S) else "held"
        return
    # A second trip, or the far end's closing onto the fault, rightly ends the cycle.
    ended = trips_of(evidence, breaker, dead_s + _SETTLE_S, latest_s)
    ended_there = fault is not None and fault.overlaps(dead_s + reclose.dead_time_s / 2, latest_s)
    if trace and trace.sees_all(dead_s + _SETTLE_S, latest_s) and not ended and not ended_there:
        result.reclose = "missed"
        result.explanation = f"{breaker} did not reclose after its dead time of {milliseconds(reclose.dead_time_s)}."
