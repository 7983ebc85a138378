"""Elements that depend on the far end, or on what a breaker has just done."""

from dataclasses import replace

import numpy as np

from config import protection as settings
from config.network import Terminal
from engine.basics.arrays import Bools, Floats
from engine.basics.facts import Fact
from engine.basics.fault_types import phases_of
from engine.elements.element import Bay, Element, Reach, definite
from engine.evidence.trace import Trace
from engine.network.model import Network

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
        local, blocking = bay.elements[self.local_element].replay(bay), self.scheme == "blocking"
        if self.weak_infeed == "echo_and_trip":
            sag = 1 - np.abs(bay.trace.v).min(axis=1) / (self.undervoltage_pu * bay.trace.rated_v)
            surely, perhaps = (np.minimum(sag, each) for each in self._echoes(bay))
            local = replace(local, must=np.fmax(local.must, surely), may=np.fmax(local.may, perhaps))
        # On a tee, an overreaching scheme needs every end's leave. Otherwise one end's signal is enough.
        needs_all, sent = (
            self.scheme in ("permissive_overreach", "directional_earth_comparison"),
            np.array([self._sent(bay, name) for name in self.remote_relays]),
        )
        telling = np.fmin.reduce(sent) if needs_all else np.fmax.reduce(sent)
        sent_must, sent_may = np.where(np.isnan(sent).any(axis=0) & ((telling > 0) == needs_all), np.nan, telling)
        if blocking:
            sent_must, sent_may = -sent_may, -sent_must

        def measured(row: int) -> Fact:
            if np.isnan(sent_may[row]):
                return local.measured(row)
            agreed, refused = (
                (Fact("did_not_block"), Fact("should_block")) if blocking else (Fact("saw_it"), Fact("did_not_see_it"))
            )
            did = agreed if sent_may[row] > 0 else refused
            did = Fact("saw_or_echoed") if sent_may[row] > 0 and self._echoing(bay.of(self.remote_relay)) else did
            return Fact(
                "and_far_end",
                measured=local.measured(row),
                element=self.remote_element,
                relay=" and ".join(self.remote_relays),
                did=did,
            )

        must, may = (
            np.where(own < 0, own, np.minimum(own, sent))
            for own, sent in ((local.must, sent_must), (local.may, sent_may))
        )
        needs = Fact("frames_from", terminal=bay.evidence.site.relay[self.remote_relay].terminal)
        return replace(definite(must, self.delay_s, measured, needs), may=may)

    def _sent(self, bay: Bay, relay: str) -> Floats:
        """At our frames, the margins by which that relay surely sent, and may have."""
        sent, there = np.full((2, len(bay.trace)), np.nan), bay.of(relay)
        if there is None or self.remote_element not in there.elements:
            return sent
        far, remote, scheme = there.trace, there.elements[self.remote_element].replay(there), self._echoing(there)
        for row, t in enumerate(bay.trace.t.tolist()):
            held = far.during(t - self.hold_s, t + 1e-4)
            if (held & far.clean).any():
                sent[0, row] = np.fmax.reduce(remote.must[held & far.clean])
            # That nothing was sent needs the whole of the time to be seen.
            if held.any() and (remote.may[held].max() > 0 or far.sees_all(t - self.hold_s, t)):
                sent[1, row] = remote.may[held].max()
        if scheme:
            # An echo answers at once, and does not outlast anything.
            rows = far.rows_at(bay.trace.t)
            sent = np.maximum(sent, np.where(rows >= 0, np.array(scheme._echoes(there))[:, rows], np.nan))
        return sent

    @staticmethod
    def _echoing(there: Bay | None) -> "Teleprotection | None":
        elements = there.elements.values() if there else ()
        return next((each for each in elements if isinstance(each, Teleprotection) and each.weak_infeed), None)

    def _echoes(self, bay: Bay) -> tuple[Floats, Floats]:
        """The margins by which it surely would echo a signal, and might: it does unless it sees the fault behind it."""
        if self.reverse_element in bay.elements:
            behind = bay.elements[self.reverse_element or ""].replay(bay)
            return -behind.may, -behind.must
        ahead = np.full(len(bay.trace), {None: np.nan, True: -1, False: 1}[bay.fault_is_behind if bay.fault else False])
        return ahead, ahead

    def excuse(self, bay: Bay, at_s: float) -> Fact | None:
        ends = [(bay, self.local_element)] * (self.weak_infeed != "echo_and_trip")
        ends += [
            (there, self.remote_element)
            for there in map(bay.of, self.remote_relays)
            if there and not self._echoing(there)
        ]
        return next(
            filter(None, (end.elements[name].excuse(end, at_s) for end, name in ends if name in end.elements)), None
        )

    def reads(self, network: Network, terminal: Terminal) -> list[Terminal]:
        return [terminal, *(network.terminal_of[name] for name in self.remote_relays)]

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
            if device in evidence.site.relay and breaker in evidence.tripped_by(evidence.site.relay[device], bay.at_s)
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
