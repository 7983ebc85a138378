"""Plays a story out with ideal relays, breakers and fuses. They share no code with the product's elements."""

from dataclasses import dataclass, field

import numpy as np

from tests.support.story import BREAKER_S

_STEP_S = 0.005


@dataclass
class Defects:
    silent: str | None = None
    # By relay, how much later than a sound one it operates.
    late_s: dict = field(default_factory=dict)
    stuck: str | None = None


class Player:
    def __init__(self, story, fault_type, defects, rng, zones=None):
        """`zones` gives each differential relay's terminals, with the factor that counts each current into its zone."""
        self.story, self.site, self.fault_type, self.defects, self.zones = (
            story,
            story.site,
            fault_type,
            defects,
            zones or {},
        )
        self.lags_s = {r.id: rng.uniform(0.03, 0.04) + defects.late_s.get(r.id, 0) for r in self.site.relays}
        # When each relay first tripped, and the fuses that blew.
        self.tripped, self.blown = {}, set()
        self._timers, self._operated, self._sent_s, self._shots, self._melted = {}, set(), {}, {}, {}
        self._terminal_of = {t.breaker: t for t in self.site.terminals if t.breaker}
        self._busy_until_s, self._open_until_s = 0.2, {}

    def play(self, until_s=6):
        story, states = self.story, []
        for now_s in np.arange(0, until_s, _STEP_S):
            if len(states) != len(story.changes) + 1:
                states = story.states()
            circuit = [circuit for at_s, circuit in states if at_s <= now_s + story.offset_s + 1e-9][-1]
            for device in self.site.relays:
                for element in device.elements:
                    self._time(now_s, device, element, self._rate_per_s(now_s, device, element, circuit))
            melting = [self._melt(now_s, terminal, circuit) for terminal in self.site.terminals if terminal.fuse]
            waiting = {key for key in self._timers if key[0] != self.defects.silent} - self._operated
            if now_s > self._busy_until_s and not waiting and not any(melting):
                break
        return self

    def trip_now(self, at_s, device):
        """Its first element, whatever it measures."""
        self.story.say(0.012, device.id, f"{device.elements[0].id}.Str")
        self._trip(at_s, device, device.elements[0])

    def _time(self, now_s, device, element, rate):
        key, heard = (device.id, element.id), device.id != self.defects.silent
        if not rate and key not in self._timers:
            return
        if bool(rate) != (key in self._timers) and heard:
            self.story.say(now_s + 0.012, device.id, f"{element.id}.Str", bool(rate))
        if not rate:
            del self._timers[key]
            self._operated.discard(key)
            return
        done, due_s = self._timers.get(key, (0, np.inf))
        done += rate * _STEP_S
        self._timers[key] = done, min(due_s, now_s + self.lags_s[device.id] if done >= 1 else np.inf)
        if now_s >= due_s and key not in self._operated:
            self._operated.add(key)
            if heard:
                self._trip(now_s, device, element)

    def _trip(self, now_s, device, element):
        self.tripped.setdefault(device.id, now_s)
        self.story.say(now_s, device.id, f"{element.id}.Op")
        for breaker in self.zones.get(f"{device.id} trips", device.trips):
            self._sent_s.setdefault(breaker, now_s)
            terminal, reclose = self._terminal_of[breaker], device.reclose
            if breaker == self.defects.stuck or now_s < self._open_until_s.get(breaker, -1):
                continue
            self.story.open(now_s + BREAKER_S, terminal.id)
            self._open_until_s[breaker], self._busy_until_s = np.inf, max(self._busy_until_s, now_s + 0.1)
            shots = self._shots.setdefault(device.id, [])
            if reclose and len(shots) < reclose.shots and element.id in reclose.after:
                shots.append(closed_s := now_s + BREAKER_S + reclose.dead_time_s)
                self.story.open(closed_s, terminal.id, "")
                self._open_until_s[breaker], self._busy_until_s = closed_s, closed_s + 0.1

    def _melt(self, now_s, terminal, circuit):
        (amperes, seconds), heating = np.log(terminal.fuse.melts).T, False
        for phase, current_a in zip("ABC", np.abs(circuit.currents[terminal.asset, terminal.bus]), strict=True):
            key = terminal.id, phase
            if current_a > terminal.fuse.melts[0][0] and self._melted.get(key, 0) < 1:
                heating = True
                self._melted[key] = self._melted.get(key, 0) + _STEP_S / np.exp(
                    np.interp(np.log(current_a), amperes, seconds)
                )
                if self._melted[key] >= 1:
                    gone = "".join(each for each in "ABC" if self._melted.get((terminal.id, each), 0) >= 1)
                    self.story.change(now_s + 0.01, poles={terminal.id: gone})
                    self.blown.add(terminal.fuse.id)
                    self._busy_until_s = max(self._busy_until_s, now_s + 0.1)
            elif current_a < 1 and self._melted.get(key, 0) < 1:
                self._melted[key] = 0
        return heating

    def _rate_per_s(self, now_s, device, element, circuit):
        """How fast its timer runs: its share of the delay for each second, or 0 outside."""
        terminal = self.site.terminal[device.terminal]
        v = (
            circuit.line_voltages[terminal.asset, terminal.bus]
            if terminal.vt == "line"
            else circuit.voltages[terminal.bus]
        )
        i = circuit.currents[terminal.asset, terminal.bus]
        if element.type == "overcurrent":
            shot = 1 + sum(closed_s <= now_s for closed_s in self._shots.get(device.id, ()))
            multiple = min((abs(i.sum()) if element.quantity == "earth" else np.abs(i).max()) / element.pickup_a, 20)
            forward = not element.direction or (i.sum() * np.exp(1j * np.radians(70)) * -v.sum().conjugate()).real > 0
            inside = multiple > 1 and forward and shot in (element.in_shots or [shot])
            if element.tms:
                return (multiple**0.02 - 1) / (0.14 * element.tms) if inside else 0
        elif element.type == "distance":
            a, *others = ("ABC".index(letter) for letter in self.fault_type.rstrip("G"))
            k0 = element.k0[0] * np.exp(1j * np.radians(element.k0[1]))
            loop_v, loop_i = (v[a] - v[others[0]], i[a] - i[others[0]]) if others else (v[a], i[a] + k0 * i.sum())
            reach = element.reach_ohm * np.exp(1j * np.radians(element.angle_deg))
            inside = abs(loop_i) > 20 and abs(loop_v) > 50 and abs(loop_v / loop_i - reach / 2) < abs(reach) / 2
        elif element.type == "breaker_failure":
            inside = now_s >= self._sent_s.get(terminal.breaker, np.inf) and np.abs(i).max() > element.pickup_a
        else:
            ends = ((self.site.terminal[name], factor) for name, factor in self.zones[device.id].items())
            currents = np.array([np.dot(factor, circuit.currents[end.asset, end.bus]) for end, factor in ends])
            pickup_a = element.pickup_a if element.type != "differential" else element.pickup_pu * element.base_a
            bias_a = getattr(element, "slope", 0.5) * np.abs(currents).sum(axis=0) / 2
            inside = (np.abs(currents.sum(axis=0)) > np.maximum(pickup_a, bias_a)).any()
        return 1 / max(element.delay_s, 1e-6) if inside else 0
