"""Elements that depend on the far end, or on what a breaker has just done."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from config.protection import AnyElement, BreakerFailure, Overcurrent, SwitchOntoFault, Teleprotection
from engine.basics.fault_types import phases_of
from engine.elements.reach import Reach, Setting, amperes, definite

Replay = Callable[[AnyElement, Setting], Reach]


def replay_teleprotection(scheme: Teleprotection, setting: Setting, replay: Replay) -> Reach:
    evidence, trace = setting.evidence, setting.trace
    local = replay(setting.relay.primary[scheme.local_element], setting)
    remote_relay = evidence.site.relay[scheme.remote_relay]
    sent_must, sent_may = np.full((2, len(trace)), np.nan)
    if remote_trace := evidence.traces.get(remote_relay.terminal):
        remote = replay(
            remote_relay.primary[scheme.remote_element], replace(setting, relay=remote_relay, trace=remote_trace)
        )
        for row, t in enumerate(trace.t.tolist()):
            held = remote_trace.during(t - scheme.hold_s, t + 1e-4)
            if (held & remote_trace.clean).any():
                sent_must[row] = np.fmax.reduce(remote.must[held & remote_trace.clean])
            # That nothing was sent needs the whole of the time to be seen.
            if held.any() and (remote.may[held].max() > 0 or remote_trace.sees_all(t - scheme.hold_s, t)):
                sent_may[row] = remote.may[held].max()
    if scheme.scheme == "blocking":
        sent_must, sent_may = -sent_may, -sent_must

    def say(row: int) -> str:
        agrees = sent_may[row] > 0
        verb = (
            ("did not block", "should have blocked")
            if scheme.scheme == "blocking"
            else ("saw it too", "did not see it")
        )
        far = f", and {scheme.remote_element} of {remote_relay.id} {verb[not agrees]}"
        return local.say(row) + ("" if np.isnan(sent_may[row]) else far)

    must, may = (
        np.where(own < 0, own, np.minimum(own, sent)) for own, sent in ((local.must, sent_must), (local.may, sent_may))
    )
    return replace(definite(must, scheme.delay_s, say, f"frames from {remote_relay.terminal}"), may=may)


def replay_switch_onto_fault(element: SwitchOntoFault, setting: Setting) -> Reach:
    trace = setting.trace
    current_a = np.abs(trace.i).max(axis=1)
    reported = setting.evidence.signals(trace.terminal.device or "", "Pos")
    dead = np.abs(trace.i).min(axis=1) < trace.terminal.min_current_a
    closings_s = [signal.t for signal in reported if signal.value == "closed"]
    # A pole that carried nothing may have closed unreported; only a report makes the element's duty sure.
    revivals_s = [trace.step_s(row) for row in (np.flatnonzero(dead[:-1] & ~dead[1:]) + 1).tolist()]
    margins = []
    for times_s in (closings_s, closings_s + revivals_s + [float(trace.start_s[0])]):
        since_s = trace.t[:, None] - np.array(times_s)
        armed = ((since_s > -2 * trace.cycle_s) & (since_s < element.active_s)).any(axis=1)
        margins.append(np.where(armed, current_a / element.pickup_a - 1, -1.0))

    def say(row: int) -> str:
        when = "just after closing" if margins[1][row] > -1 else "with the breaker long closed"
        return f"measured {amperes(current_a[row])} {when}, against a pickup of {amperes(element.pickup_a)}"

    return replace(definite(margins[0], 0, say), may=margins[1])


def replay_breaker_failure(element: BreakerFailure, setting: Setting) -> Reach:
    evidence, trace = setting.evidence, setting.trace
    breaker = trace.terminal.breaker
    trips_s = [
        signal.t
        for device in evidence.devices
        if device in evidence.site.relay and breaker in evidence.site.relay[device].trips
        for signal in evidence.signals(device, ".Op")
        if signal.value and (device, signal.name) != (setting.relay.id, f"{element.id}.Op")
    ]
    current_a = np.abs(trace.i).max(axis=1)
    margin = current_a / element.pickup_a - 1
    # After a single-pole trip the healthy poles carry on, rightly.
    faulted = phases_of(setting.fault.type_at(trips_s[0]) if setting.fault and trips_s else None)
    sure = np.abs(trace.i[:, faulted]).max(axis=1) / element.pickup_a - 1
    since_s = trace.t[:, None] - np.array(trips_s)
    started = ((since_s > trace.cycle_s) & (since_s < element.delay_s + 0.5)).any(axis=1)
    # With no trip heard, its event may have been lost.
    could_start = ((since_s > -trace.cycle_s) & (since_s < element.delay_s + 0.5)).any(axis=1)
    may = np.where(could_start | (margin < 0), margin, -1.0 if trips_s else np.nan)

    def say(row: int) -> str:
        return f"measured {amperes(current_a[row])} through {breaker} against a pickup of {amperes(element.pickup_a)}"

    return replace(definite(np.where(started, sure, -1.0), element.delay_s, say, f"the trip of {breaker}"), may=may)


def with_blocking(element: Overcurrent, setting: Setting, replay: Callable[[Overcurrent, Setting], Reach]) -> Reach:
    """Reverse blocking: the pickup of any feeder below holds the incomer's fast stage back."""
    own, evidence, trace = replay(element, setting), setting.evidence, setting.trace
    if not element.blocked_by:
        return own
    margins = {}
    for relay in (evidence.site.relay[name] for name in element.blocked_by):
        margins[relay.id] = np.full(len(trace), np.nan)
        if theirs := evidence.traces.get(relay.terminal):
            there, rows = replace(setting, relay=relay, trace=theirs), theirs.rows_at(trace.t)
            each = [replay(e, there).may for e in relay.primary.values() if isinstance(e, Overcurrent)]
            margins[relay.id] = np.where(rows >= 0, np.max(each, axis=0, initial=-1)[rows], np.nan)
    stacked = np.array(list(margins.values()))
    surest = np.fmax.reduce(stacked)
    # One feeder that is picked up settles it; that none is needs them all.
    free = -np.where(surest > 0, surest, stacked.max(axis=0))

    def say(row: int) -> str:
        holding = [name for name, margin in margins.items() if margin[row] > 0]
        return own.say(row) + (f", while {holding[0]} was picked up to block it" if holding else "")

    must, may = (np.where(margin < 0, margin, np.minimum(margin, free)) for margin in (own.must, own.may))
    return replace(own, must=must, may=may, say=say, needs="the currents of the feeders that block it")
