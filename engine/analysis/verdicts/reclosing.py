"""Whether a breaker reclosed as its relay is set to."""

import numpy as np

from config.protection import Relay
from engine.analysis.verdicts.breakers import poles_to_open
from engine.analysis.verdicts.lost_events import trips_of
from engine.basics.facts import Fact
from engine.elements.relay import elements_of
from engine.evidence.gathered import Evidence
from engine.incident import BreakerResult, Fault, Signal

# Poles and their auxiliary contacts have come to rest this long after they move.
_AT_REST_S = 0.1


def judge_reclosing(
    evidence: Evidence, result: BreakerResult, relay: Relay, trips: list[Signal], fault: Fault | None, number: int
) -> None:
    """Adds its findings to the breaker's result, for its trip of this number."""
    reclose, breaker, at_s = relay.reclose, result.breaker, result.tripped_s
    if not reclose or at_s is None or result.clearing_s is None:
        return
    fast = [name for name, element in elements_of(relay).items() if element.starts_reclosing]
    started = any(trip.element in (reclose.after or fast) for trip in trips)
    if not started or number > reclose.shots:
        result.locked_out = number > 1
        return
    dead_time_s = reclose.dead_time_after_s(number)
    dead_s = at_s + result.clearing_s
    latest_s = result.pending_until_s = dead_s + reclose.longest_dead_time_s(number)
    closed_s = evidence.moved_s(breaker, "closed", dead_s, latest_s)
    trace = evidence.traces.get(evidence.network.terminal_of[breaker].id)
    trace = trace if trace and not trace.inferred_from else None
    if trace:
        live = np.abs(trace.i) >= trace.terminal.min_current_a
        dead_time = trace.clean & (trace.t > dead_s + 2 * trace.cycle_s) & (trace.t < latest_s)
        if closed_s is None and (back := dead_time & live.all(axis=1)).any():
            closed_s = trace.step_s(int(back.argmax()))
        at_first = dead_time & (trace.t < dead_s + _AT_REST_S)
        all_open = at_first.any() and not live[at_first].any()
        if (
            all_open
            and len(poles_to_open(relay, fault, at_s)) == 1
            and evidence.is_open(trace.terminal, dead_s + _AT_REST_S)
        ):
            result.reclose = "wrong_poles"
            result.explanation = Fact("wrong_poles", breaker=breaker)
            return
    if closed_s is not None:
        result.reclose = "onto_fault" if fault and fault.overlaps(closed_s, closed_s + 2 * _AT_REST_S) else "held"
        return
    # A second trip, or the far end's closing onto the fault, rightly ends the cycle.
    ended = trips_of(evidence, breaker, dead_s + _AT_REST_S, latest_s)
    ended_there = fault is not None and fault.overlaps(dead_s + dead_time_s / 2, latest_s)
    due = breaker in (reclose.breakers or relay.trips[:1]) and not (ended or ended_there)
    if due and trace and trace.sees_all(dead_s + _AT_REST_S, latest_s):
        result.reclose = "missed"
        result.explanation = Fact("did_not_reclose", breaker=breaker, dead_time_s=dead_time_s)
