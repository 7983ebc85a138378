"""All checks together: a healthy week, disorder, restarts and the manual."""

import json
from functools import cache
from random import Random

import numpy as np
import pytest

from adapters.documents import alarm_documents, latest_documents
from adapters.message import Message
from adapters.payloads.decoder import Decoder
from engine.network.faults import ShortCircuit
from engine.pipeline import Engine
from engine.plant.checks import CHECKS
from tests.engine.plant.alarm_table import PAGE, rewritten
from tests.engine.plant.rig import (
    Instruments,
    only,
    parallel,
    phase_v,
    site_of,
    solved,
    steady,
    substation,
    three,
)
from tests.support.build import E_11, START_US, event, frame, reading, run, stamp, us
from tests.support.opendss import Circuit

THERMAL = {
    "cooling": "ONAF",
    "top_oil_rise_k": 50,
    "winding_gradient_k": 18,
    "load_loss_kw": 110,
    "no_load_loss_kw": 15,
}


def works():
    plant = {
        "kv": (66, 11),
        "mva": (20, 20),
        "unit": {"thermal": THERMAL, "lv_neutral_ohm": [15.9, 0]},
        "motors": [{"id": "Pump", "bus": "LV", "rated_current_a": 150}],
        "more_terminals": [
            {"id": "Cap-LV", "asset": "Cap", "bus": "LV", "breaker": "CB-Cap"},
            {"id": "Pump-LV", "asset": "Pump", "bus": "LV"},
        ],
    }
    site = parallel(**plant, impedance_percent=(12, 12), capacitors=[{"id": "Cap", "bus": "LV", "mvar": 5}])
    # The meters speak every 5 minutes, and every second while the pump starts.
    slow = tuple(terminal.model_copy(update={"frame_interval_s": 300}) for terminal in site.terminals)
    return site.model_copy(update={"terminals": slow}), parallel(**plant, impedance_percent=(11.7, 12.4))


def healthy_week(truth):
    random = np.random.default_rng(7)
    instruments, lines = Instruments(random), []
    taps, bank_on, pump_on, oil_k = {"T1": 10, "T2": 10}, False, False, {}

    @cache
    def network(first_tap, second_tap, load_mva):
        both = {"T1": first_tap, "T2": second_tap}
        return solved(Circuit(truth, taps=both, loads_mva={"LV": load_mva}, emfs={"Grid": (1.03, 0)}))

    def send(at_s, load_mva, pump_mva):
        shunts = {"Cap-LV": -4.9j * bank_on, "Pump-LV": pump_mva}
        state = dict(network(taps["T1"], taps["T2"], load_mva + sum(shunts.values())))
        v = state["T1-LV"][0]
        state |= {name: (v, v * np.conj(mva) / 11**2) for name, mva in shunts.items()}
        lines.extend(frame(name, at_s, *instruments(name, *phasors)) for name, phasors in state.items())
        return state

    for at_s in range(0, 7 * 86400, 300):
        day, hour = divmod(at_s / 3600, 24)
        shape = 0.62 - 0.25 * np.cos((hour - 3) / 24 * 2 * np.pi) + 0.15 * np.exp(-((hour - 19) ** 2) / 3)
        load_mva = round(31 * shape * (0.75 if day > 4 else 1) * random.normal(1, 0.02)) * (1 + 0.36j)
        if bank_on != (7 <= hour < 22):
            bank_on = not bank_on
            lines.append(event("CB-Cap", at_s - 40, "Pos", "closed" if bank_on else "open"))
        if not pump_on and hour % 8 < 5:
            for second in range(-8, 0):
                send(at_s + second, load_mva, 4 + 15j if second > -7 else 0)
        pump_on = hour % 8 < 5
        state = send(at_s, load_mva, (2.3 + 1.1j) * pump_on)
        ambient_c = 24 - 7 * np.cos((hour - 4) / 24 * 2 * np.pi)
        for name in taps:
            load_pu = abs(state[f"{name}-LV"][1][0]) / 1050
            rise_k = 47 * ((15 + 110 * load_pu**2) / 125) ** 0.8
            oil_k[name] = oil_k.get(name, rise_k) + (rise_k - oil_k.get(name, rise_k)) * 5 / 95
            oil_c = ambient_c + oil_k[name] + random.normal(0, 0.2)
            gauges = {"oti_c": oil_c, "wti_c": oil_c + 22 * load_pu**1.6, "ambient_c": ambient_c}
            lines.append(reading(name, at_s, tap=taps[name], **{key: round(float(c), 1) for key, c in gauges.items()}))
        # The follower is one sample behind the master.
        error_pu = abs(state["T1-LV"][0][0]) / phase_v(11) - 1.01
        taps = {
            "T2": taps["T1"],
            "T1": taps["T1"] - int(np.sign(error_pu)) * bool(abs(error_pu) > 0.012 and taps["T1"] == taps["T2"]),
        }
    return lines


def test_a_healthy_week_raises_no_alarm():
    site, truth = works()
    lines = healthy_week(truth)
    taps = [line["payload"]["tap"] for line in lines if line["topic"] == "grid/measurements/T1"]
    assert np.count_nonzero(np.diff(taps)) > 20
    report = run(site, lines)
    assert report["alarms"] == []
    assert (report["latest"]["Pump"]["starts"], report["dropped"]["counts"]) == (21, {})


def troubles():
    site = substation("resistance", more_terminals=[{"id": "E2", "asset": "C2", "bus": "End2"}])
    loads, floating = (
        {"End1": 2 + 1j, "End2": 3 + 1j},
        site.model_copy(update={"transformers": substation("isolated").transformers}),
    )
    sound, faulted = (
        solved(Circuit(floating, faults, loads_mva=loads)) for faults in ([], [ShortCircuit("C2", "CG", 0.4, 30)])
    )
    fuse = sound | {"F1": (sound["F1"][0] * [1, 0, 1], sound["F1"][1])}
    stretches = (2.3, sound), (7, faulted), (2, sound), (5.2, fuse), (5, sound)
    return site, steady(*stretches, step_s=0.25, instruments=Instruments(np.random.default_rng(1)))


def stepped(engine, timed_lines, step_s):
    """Feeds (arrival, line) pairs to the engine in steps of this length."""
    decoder, waiting = Decoder(engine.site), sorted(timed_lines, key=lambda each: -each[0])
    now_s = waiting[-1][0]
    while waiting:
        now_s, messages = now_s + step_s, []
        while waiting and waiting[-1][0] <= now_s:
            at_s, line = waiting.pop()
            messages.append(Message(line["topic"], json.dumps(line["payload"]).encode(), us(at_s)))
        engine.step(decoder.decode(messages), us(now_s), last=not waiting, arrivals_known=False)
    return alarm_documents(engine.register.alarms.values()), latest_documents(engine.latest.tables())


def seconds(line):
    return (np.datetime64(line["payload"]["time"][:-1]).astype(int).item() - START_US) / 1e6


@pytest.mark.parametrize("step_s", [0.03, 0.11, 0.25, 2.7, 60])
def test_batches_repeats_and_reordering_change_nothing(step_s):
    site, lines = troubles()
    expected = stepped(Engine(site), [(seconds(line), line) for line in lines], 0.2)
    assert [(alarm["code"], alarm["asset"]) for alarm in expected[0]] == [
        ("neutral_shift", "LV"),
        ("ngr_open", "T1"),
        ("vt_failure", "F1"),
    ]
    for seed in range(3):
        random = Random(seed)
        copies = [
            (seconds(line) + random.uniform(0, 0.95), line) for line in lines for _ in range(random.choice([1, 1, 2]))
        ]
        assert stepped(Engine(site), copies, step_s) == expected


def test_a_neighbour_whose_clock_is_an_hour_out_hides_no_earth_fault():
    shifted = three(E_11) - E_11
    for offset_s in -3600, 3600:
        skewed = [frame("F2", n + offset_s, shifted) | {"tst": stamp(n)} for n in range(9)]
        only(run(substation("isolated"), skewed + steady((9, {"F1": (shifted, ())}))), "neutral_shift", "LV")


def test_a_motors_heat_lasts_over_a_restart():
    site, _ = works()
    first, second = Engine(site), Engine(site)
    running = steady((600, {"Pump-LV": (three(E_11), three(195))}), step_s=60)
    _, before = stepped(first, [(seconds(line), line) for line in running], 60)
    second.restore(json_round_trip(first.saved_state()), [], [], us(600))
    _, after = stepped(second, [(600, frame("Pump-LV", 600, three(E_11), three(0)))], 1)
    assert after["Pump"]["thermal_state_pu"] == pytest.approx(before["Pump"]["thermal_state_pu"], rel=0.05)


def json_round_trip(state):
    return {key: json.loads(json.dumps(value, allow_nan=False)) for key, value in state.items()}


def test_every_check_that_cannot_run_says_why():
    for site in site_of(buses=[{"id": "B", "kv": 11}]), substation("solid"), works()[0]:
        for check in (kind(site) for kind in CHECKS):
            assert not check.idle() or list(check.blind_spots()), check.alarm.code


def test_the_manual_has_every_alarm_as_the_code_has_it():
    page = PAGE.read_text()
    assert page == rewritten(page), "run: python -m tests.engine.plant.alarm_table"
