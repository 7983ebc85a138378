"""Elements that depend on the far end, or on what a breaker has just done."""

from dataclasses import replace

import numpy as np

from config import protection as settings
from engine.basics.arrays import Bools, Floats
from engine.basics.facts import Fact
from engine.basics.fault_types import phases_of
from engine.elements.element import Bay, Element, Reach, definite
from engine.evidence.trace import Trace

# Backups have cleared the fault this long after a breaker-failure timer has run out.
_STARTED_FOR_S = 0.5


class Teleprotection(settings.Teleprotection, Element):
    compares_ends = True

    @property
    def starts_reclosing(self) -> bool:
        return True

    @property
    def speeds_up(self) -> str:
        return self.local_element

    def replay(self, bay: Bay) -> Reach:
        trace, local, blocking = bay.trace, bay.elements[self.local_element].replay(bay), self.scheme == "blocking"
        sent_must, sent_may = np.full((2, len(trace)), np.nan)
        if there := bay.of(self.remote_relay):
            far, remote = there.trace, there.elements[self.remote_element].replay(there)
            for row, t in enumerate(trace.t.tolist()):
                held = far.during(t - self.hold_s, t + 1e-4)
                if (held & far.clean).any():
                    sent_must[row] = np.fmax.reduce(remote.must[held & far.clean])
                # That nothing was sent needs the whole of the time to be seen.
                if held.any() and (remote.may[held].max() > 0 or far.sees_all(t - self.hold_s, t)):
                    sent_may[row] = remote.may[held].max()
        if blocking:
            sent_must, sent_may = -sent_may, -sent_must

        def measured(row: int) -> Fact:
            if np.isnan(sent_may[row]):
                return local.measured(row)
            agreed, refused = (
                (Fact("did_not_block"), Fact("should_block")) if blocking else (Fact("saw_it"), Fact("did_not_see_it"))
            )
            did = agreed if sent_may[row] > 0 else refused
            return Fact(
                "and_far_end",
                measured=local.measured(row),
                element=self.remote_element,
                relay=self.remote_relay,
                did=did,
            )

        must, may = (
            np.where(own < 0, own, np.minimum(own, sent))
            for own, sent in ((local.must, sent_must), (local.may, sent_may))
        )
        needs = Fact("frames_from", terminal=bay.evidence.site.relay[self.remote_relay].terminal)
        return replace(definite(must, self.delay_s, measured, needs), may=may)

    def causes_of_trip(self, bay: Bay, at_s: float) -> list[str]:
        if bay.fault is None:
            return ["no_fault"]
        blocking, heard = self.scheme == "blocking", self._received(bay)
        return ["lost_channel" if blocking else "false_signal"] * (blocking != heard) + ["external_fault"]

    def causes_of_delay(self, bay: Bay) -> list[str]:
        blocking, heard = self.scheme == "blocking", self._received(bay)
        return ["relay_failure" if blocking != heard else "false_signal" if blocking else "lost_channel"]

    def zone_time_s(self, on_asset: Bools, earths_winding: Bools) -> Floats:
        return np.where(on_asset, self.delay_s, np.inf)

    def _received(self, bay: Bay) -> bool:
        return any(signal.value for signal in bay.evidence.signals(bay.relay.id, f"{self.id}.Rx"))


class SwitchOntoFault(settings.SwitchOntoFault, Element):
    def replay(self, bay: Bay) -> Reach:
        trace = bay.trace
        current_a, dead = np.abs(trace.i).max(axis=1), np.abs(trace.i).min(axis=1) < trace.terminal.min_current_a
        closings_s = [
            move.t for move in bay.evidence.signals(trace.terminal.device or "", "Pos") if move.value == "closed"
        ]
        # A pole that carried nothing may have closed unreported; only a report makes the element's duty sure.
        revivals_s = [trace.step_s(row) for row in (np.flatnonzero(dead[:-1] & ~dead[1:]) + 1).tolist()]
        must, may = (
            np.where(_within(trace, times_s, -2 * trace.cycle_s, self.active_s), current_a / self.pickup_a - 1, -1.0)
            for times_s in (closings_s, closings_s + revivals_s + [float(trace.start_s[0])])
        )

        def measured(row: int) -> Fact:
            return Fact(
                "measured_on_closing" if may[row] > -1 else "measured_long_closed",
                current_a=current_a[row],
                pickup_a=self.pickup_a,
            )

        return replace(definite(must, 0, measured, Fact("currents")), may=may)


class BreakerFailure(settings.BreakerFailure, Element):
    def replay(self, bay: Bay) -> Reach:
        evidence, trace, breaker = bay.evidence, bay.trace, bay.trace.terminal.breaker
        trips_s = [
            signal.t
            for device in evidence.devices
            if device in evidence.site.relay and breaker in evidence.site.relay[device].trips
            for signal in evidence.signals(device, ".Op")
            if signal.value and (device, signal.element) != (bay.relay.id, self.id)
        ]
        current_a = np.abs(trace.i).max(axis=1)
        margin = current_a / self.pickup_a - 1
        # After a single-pole trip the healthy poles carry on, rightly.
        faulted = phases_of(bay.fault.type_at(trips_s[0]) if bay.fault and trips_s else None)
        sure = np.abs(trace.i[:, faulted]).max(axis=1) / self.pickup_a - 1
        started, could_start = (
            _within(trace, trips_s, sign * trace.cycle_s, self.delay_s + _STARTED_FOR_S) for sign in (1, -1)
        )
        # With no trip heard, its event may have been lost.
        may = np.where(could_start | (margin < 0), margin, -1.0 if trips_s else np.nan)

        def measured(row: int) -> Fact:
            return Fact("measured_through", current_a=current_a[row], breaker=breaker, pickup_a=self.pickup_a)

        needs = Fact("trip_of", breaker=breaker)
        return replace(definite(np.where(started, sure, -1.0), self.delay_s, measured, needs), may=may)


def _within(trace: Trace, times_s: list[float], from_s: float, until_s: float) -> Bools:
    """The frames that lie so long after any of these times."""
    since_s = trace.t[:, None] - np.array(times_s)
    return np.asarray(((since_s > from_s) & (since_s < until_s)).any(axis=1))
