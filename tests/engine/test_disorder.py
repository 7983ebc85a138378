"""Repeats, reordering and broken clocks."""

import io
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.basics.clock import DAY_US
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from service.replay import replay
from tests.support.build import (
    E_11,
    E_132,
    alarms,
    balanced,
    capture_bytes,
    event,
    frame,
    reading,
    run,
    stamp,
    starter,
    stream,
    us,
)

SITE = starter("{code: oil_temperature_high, on_delay_s: 3}")
SHIFTED = np.array(balanced(E_11)) - E_11
LINES = [
    *stream(
        "T1-LV", (2, balanced(E_11), balanced(600)), (5, SHIFTED, balanced(900)), (3, balanced(E_11), balanced(700))
    ),
    *stream("Feeder1", (10, balanced(E_11), balanced(50))),
    *(reading("T1", at_s, oti_c=86 + at_s, ambient_c=20 + at_s) for at_s in range(10)),
]


def findings(report):
    return report["alarms"], report["latest"]


def seconds(entry):
    return int(entry["payload"]["time"][17:19]) - int(stamp(0)[17:19]) + float(entry["payload"]["time"][19:-1])


@settings(max_examples=30)
@given(st.integers())
def test_repeats_and_reordering_within_the_lateness_change_nothing(seed):
    random = Random(seed)
    copies = [entry for entry in LINES for _ in range(random.choice([1, 1, 2, 3]))]
    shuffled = [entry | {"tst": stamp(seconds(entry) + random.uniform(0, 0.95))} for entry in copies]
    expected = run(SITE, LINES)
    assert [alarm["code"] for alarm in expected["alarms"]] == ["neutral_shift", "oil_temperature_high"]
    assert findings(run(SITE, shuffled)) == findings(expected)


def test_a_capture_without_arrival_times_gives_the_same():
    bare = [{key: entry[key] for key in ("topic", "payload")} for entry in sorted(LINES, key=seconds)]
    assert findings(run(SITE, bare)) == findings(run(SITE, LINES))


@pytest.mark.parametrize("with_arrivals", [True, False])
@pytest.mark.parametrize("time", [0, "1970-01-01T00:00:07Z", "2036-02-07T06:28:16Z"])
def test_an_absurd_stamp_disturbs_no_other_device(time, with_arrivals):
    rogue = [frame("L1-North", n / 10, balanced(E_132), time=time) for n in range(-1, 99)]
    lines = sorted([*rogue, *LINES], key=lambda entry: entry["tst"])
    report = run(SITE, lines if with_arrivals else [{"topic": e["topic"], "payload": e["payload"]} for e in lines])
    report["alarms"] = [alarm for alarm in report["alarms"] if alarm["asset"] != "L1-North"]
    assert findings(report) == findings(run(SITE, LINES))
    assert report["dropped"]["counts"] == {"implausible_time": 100}


def test_one_stamp_in_the_future_costs_only_its_own_frame():
    lines = stream("T1-LV", (2, balanced(E_11), ()), (4, SHIFTED, ()))
    lines[10]["payload"]["time"] = stamp(3600)
    report = run(SITE, lines)
    assert report["dropped"]["counts"] == {"implausible_time": 1}
    assert alarms(report, "neutral_shift")


@pytest.mark.parametrize("by_s", [3600, -3600])
def test_a_clock_that_is_set_is_followed(by_s):
    lines = [frame("T1-LV", n / 10 + by_s * (n > 20), balanced(E_11)) | {"tst": stamp(n / 10)} for n in range(150)]
    assert run(SITE, lines)["latest"]["T1-LV"]["time"] == stamp(14.9 + by_s)


def test_captures_joined_in_the_wrong_order_lose_only_the_seam():
    later, earlier = ([frame("T1-LV", start_s + n / 10, balanced(E_11)) for n in range(3000)] for start_s in (86400, 0))
    report = replay(SITE, io.BytesIO(capture_bytes(later + earlier)))
    assert report["dropped"]["counts"]["late"] < 100


def test_without_arrival_times_a_fast_clock_silences_no_other_stream():
    lines = sorted([*LINES, event("CB-T1-LV", 20000, "Pos", "open", late_s=-19995)], key=lambda entry: entry["tst"])
    assert not alarms(run(SITE, [{"topic": e["topic"], "payload": e["payload"]} for e in lines]), "stream_silent")


def test_flagged_frames_raise_nothing():
    lines = [frame("T1-LV", n / 10, SHIFTED, **({"test": True} if n % 2 else {"quality": 2})) for n in range(60)]
    report = run(SITE, lines)
    assert findings(report) == ([], {})
    assert report["dropped"]["counts"] == {"flagged_test": 30, "flagged_invalid": 30}


def position(value, time_us, arrival_s=10, **more):
    return Event("CB", "Pos", value, time_us, us(arrival_s), **more)


def test_the_state_follows_the_stamps_and_not_the_order_of_arrival():
    log = EventLog()
    kept = [log.add(position(*args)) for args in (("open", us(5)), ("closed", us(1)), ("open", us(5)))]
    assert [event is not None for event in kept] == [True, True, False]
    assert (log.state("CB", "Pos").value, log.state("CB", "Pos", us(3)).value) == ("open", "closed")


def test_a_test_event_is_kept_but_is_no_state():
    log = EventLog()
    assert log.add(position("open", us(5), flag="test")).flag == "test"
    assert log.state("CB", "Pos") is None


@pytest.mark.parametrize("time_us", [0, us(0) + 3650 * DAY_US])
def test_an_event_with_an_absurd_stamp_is_dated_by_its_arrival(time_us):
    log = EventLog()
    assert log.add(position("open", time_us)) == position("open", us(10), flag="clock")
    log.add(position("closed", us(20), 20))
    assert log.state("CB", "Pos").value == "closed"


def test_voltages_and_currents_with_one_stamp_are_one_frame():
    whole = [frame("T1-LV", n / 10, SHIFTED, balanced(600), frequency_hz=50, k_factor=3) for n in range(60)]
    voltages = [frame("T1-LV", n / 10, SHIFTED, frequency_hz=50) for n in range(60)]
    currents = [frame("T1-LV", n / 10, i=balanced(600), k_factor=3) | {"tst": stamp(n / 10 + 0.5)} for n in range(60)]
    report = run(SITE, [*voltages, *currents, *currents[:7]])
    assert alarms(report, "neutral_shift")
    assert findings(report) == findings(run(SITE, whole))
    assert report["dropped"]["counts"] == {"repeated": 7}


@pytest.mark.parametrize("step_s", [0.1, 60])
@pytest.mark.parametrize(("voltage_s", "current_s"), [(0, 0.01), (0.01, 0)])
def test_voltages_and_currents_with_stamps_of_their_own_both_count(step_s, voltage_s, current_s):
    lines = [frame("T1-LV", n * step_s + voltage_s, SHIFTED) for n in range(60)]
    lines += [frame("T1-LV", n * step_s + current_s, i=balanced(525)) for n in range(60)]
    report = run(SITE, lines)
    assert [alarm["code"] for alarm in report["alarms"]] == ["neutral_shift"]
    assert report["latest"]["South-11"]["neutral_shift_pu"] == pytest.approx(1)
    assert report["latest"]["T1"]["load_pu"] == pytest.approx(0.5, abs=0.001)


def test_a_bus_follows_another_terminal_once_the_first_sends_no_more_voltages():
    lines = stream("T1-LV", (2, balanced(E_11), balanced(50)), (8, (), balanced(50)))
    report = run(SITE, lines + stream("Feeder1", (10, balanced(0.97 * E_11), ())))
    assert report["latest"]["South-11"]["voltage_pu"] == pytest.approx(0.97)
