"""Random incidents on a chain of lines, played out by ideal relays with at most one planted defect."""

from dataclasses import dataclass

import numpy as np

from engine.basics.fault_types import FAULT_TYPES
from tests.support.story import BREAKER_S, K0, Story, chain, overcurrent, relay, zone

DEFECTS = ("none", "silent", "slow", "stuck", "overreach", "reverse", "spurious", "high_resistance")
_STEP_S = 0.005


@dataclass
class Draw:
    story: Story
    line: str
    fault_type: str | None
    fraction: float
    ohm: float
    # The one relay that deserves blame, and for what.
    guilty: dict
    tripped: set


def _site(rng):
    km = rng.uniform(30, 120, 3)
    relays = []
    for n, ends in enumerate(("SA", "AB", "BC")):
        for bus in ends:
            zones = [zone("PDIS1", 0.8 * km[n]), zone("PDIS2", 1.25 * km[n], 0.4), zone("PDIS3", 2.6 * km[n], 1)]
            grading = {"curve": "iec_standard_inverse", "tms": 0.35 if n == 1 else 0.7, "direction": "forward"}
            relays += [relay(f"21-L{n}-{bus}", f"L{n}-{bus}", *zones)]
            relays += [relay(f"67N-L{n}-{bus}", f"L{n}-{bus}", overcurrent("PTOC1", "earth", 120, **grading))]
    kv, hz, sources = int(rng.choice([132, 220, 275, 400])), int(rng.choice([50, 60])), rng.uniform(3, 30, 2)
    site = chain(*relays, km=km.tolist(), kv=kv, sources=sources.tolist(), frequency_hz=hz)

    def off(pair, share):
        return tuple((np.array(pair) * rng.uniform(1 - share, 1 + share)).tolist())

    lines = [
        line.model_copy(
            update={"z1_ohm_per_km": off(line.z1_ohm_per_km, 0.02), "z0_ohm_per_km": off(line.z0_ohm_per_km, 0.05)}
        )
        for line in site.lines
    ]
    sources = [
        s.model_copy(update={"z1_ohm": off(s.z1_ohm, 0.15), "z0_ohm": off(s.z0_ohm, 0.15)}) for s in site.sources
    ]
    return site, type(site).model_construct(**{**dict(site), "lines": tuple(lines), "sources": tuple(sources)})


def _rate_per_s(element, v, i, fault_type):
    """How fast an ideal element's timer runs: its share of the delay for each second, or 0 outside."""
    if element.type == "overcurrent":
        multiple = min(abs(i.sum()) / element.pickup_a, 20)
        forward = (i.sum() * np.exp(1j * np.radians(70)) * -v.sum().conjugate()).real > 0
        return (multiple**0.02 - 1) / (0.14 * element.tms) if multiple > 1 and forward else 0
    a, *others = ("ABC".index(letter) for letter in fault_type.rstrip("G"))
    loop_v, loop_i = (v[a] - v[others[0]], i[a] - i[others[0]]) if others else (v[a], i[a] + K0 * i.sum())
    reach = element.reach_ohm * np.exp(1j * np.radians(element.angle_deg))
    inside = abs(loop_i) > 20 and abs(loop_v / loop_i - reach / 2) < abs(reach) / 2
    return 1 / max(element.delay_s, 1e-6) if inside else 0


def draw(seed, defect=None):
    rng = np.random.default_rng(seed)
    defect = defect or str(rng.choice(DEFECTS))
    site, true_site = _site(rng)
    loads = {bus: site.buses[0].kv * rng.uniform(0, 0.5) * (1 + 0.3j) for bus in "AB"}
    story = Story(site, seed, loads, {"West": (rng.uniform(1, 1.04), rng.uniform(-15, 15))}, true_site=true_site)
    if defect == "spurious":
        story.trip("21-L1-A", "PDIS1")
        return Draw(story, "L1", None, 0, 0, {"21-L1-A": "unnecessary_trip"}, {"21-L1-A"})

    line = {"overreach": "L2", "reverse": "L0"}.get(defect, "L1")
    fraction = rng.uniform(0.02, 0.98) if defect in ("none", "high_resistance") else rng.uniform(0.15, 0.6)
    fault_type, ohm = str(rng.choice(FAULT_TYPES)), rng.uniform(0.05, 2 if defect != "none" else 8)
    if defect == "high_resistance":
        fault_type, ohm = str(rng.choice(FAULT_TYPES[:3])), rng.uniform(60, 150)
    story.fault(line, fault_type, fraction, ohm)
    verdict = {
        "silent": "failure_to_trip",
        "slow": "slow_trip",
        "overreach": "unnecessary_trip",
        "reverse": "unnecessary_trip",
    }
    drawn = Draw(
        story, line, fault_type, fraction, ohm, {"21-L1-A": verdict[defect]} if defect in verdict else {}, set()
    )
    if defect in ("overreach", "reverse"):
        story.trip("21-L1-A", "PDIS1", 0.036)
        drawn.tripped.add("21-L1-A")
    _play(drawn, defect, rng)
    return drawn


def _play(drawn, defect, rng):
    story, timers, operated, states = drawn.story, {}, set(), []
    lags_s = {relay.id: rng.uniform(0.03, 0.04) for relay in story.site.relays}
    lags_s["21-L1-A"] += rng.uniform(0.12, 0.25) * (defect == "slow")
    for now_s in np.arange(0, 4, _STEP_S):
        if len(states) != len(story.changes) + 1:
            states = story.states()
        circuit = [circuit for at_s, circuit in states if at_s <= now_s + story.offset_s + 1e-9][-1]
        for device in story.site.relays:
            terminal = story.site.terminal[device.terminal]
            v, i = circuit.voltages[terminal.bus], circuit.currents[terminal.asset, terminal.bus]
            for element in device.elements if (defect, device.id) != ("silent", "21-L1-A") else ():
                key, rate = (device.id, element.id), _rate_per_s(element, v, i, drawn.fault_type)
                done, due_s = timers.get(key, (0, np.inf))
                if key in operated or (not rate and key not in timers):
                    continue
                if bool(rate) != (key in timers):
                    story.say(now_s + 0.012, device.id, f"{element.id}.Str", bool(rate))
                if not rate:
                    del timers[key]
                    continue
                timers[key] = (
                    done + rate * _STEP_S,
                    min(due_s, now_s + lags_s[device.id] if done + rate * _STEP_S >= 1 else np.inf),
                )
                if now_s >= due_s:
                    operated.add(key)
                    drawn.tripped.add(device.id)
                    story.say(now_s, device.id, f"{element.id}.Op")
                    stuck = (defect, terminal.id) == ("stuck", "L1-A")
                    if not stuck and not any(terminal.id in changes.get("poles", ()) for _, changes in story.changes):
                        story.open(now_s + BREAKER_S, terminal.id)
        if now_s > 0.2 and not set(timers) - operated:
            break
