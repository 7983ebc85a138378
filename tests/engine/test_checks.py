import numpy as np
import pytest

from adapters.site_file.reader import parse_site
from tests.support.build import (
    E_11,
    E_132,
    STARTER,
    alarms,
    balanced,
    event,
    frame,
    line,
    phasors,
    reading,
    run,
    stamp,
    starter,
    stream,
)

HEALTHY = balanced(E_11)


def shifted(pu):
    return np.array(HEALTHY) - pu * E_11


def neutral(*stretches, rules=()):
    lines = stream("T1-LV", *((seconds, shifted(pu), ()) for seconds, pu in stretches))
    return alarms(run(starter(*rules), lines), "neutral_shift")


def test_a_neutral_shift_alarms_after_its_delay_and_says_its_numbers():
    (alarm,) = neutral((1, 0), (5, 1))
    assert (alarm["asset"], alarm["raised"], alarm["state"]) == ("South-11", stamp(4), "unacknowledged")
    assert "1.00 pu" in alarm["message"]
    assert "0.00, 1.73, 1.73" in alarm["message"]


def test_a_short_or_small_shift_does_not():
    assert not neutral((2.9, 1), (1, 0), (2.9, 1), (1, 0), (10, 0.14))


def test_the_dead_band_stops_chatter():
    (alarm,) = neutral((4, 0.16), (4, 0.13), (4, 0.16), (4, 0.13), (4, 0.11))
    assert (alarm["times_raised"], alarm["cleared"], alarm["state"]) == (1, stamp(17), "returned_unacknowledged")


def test_a_rule_for_one_asset_beats_a_later_rule_for_all():
    own, common = "{code: neutral_shift, assets: [South-11], limit_pu: 0.05}", "{code: neutral_shift, limit_pu: 0.5}"
    assert not neutral((5, 0.3), rules=[common])
    assert neutral((5, 0.1), rules=[own, common])


def test_a_suppressed_alarm_is_kept_but_not_shown():
    (alarm,) = neutral((5, 1), rules=["{code: neutral_shift, suppressed: true, priority: low}"])
    assert (alarm["state"], alarm["priority"]) == ("suppressed", "low")


@pytest.mark.parametrize(
    ("terminal", "volts", "expected"),
    [
        ("L1-North", 0.88 * E_132, True),
        ("L1-North", 1.12 * E_132, True),
        ("L1-North", 0.92 * E_132, False),
        ("L1-North", 0, False),
        ("T1-LV", 0.92 * E_11, True),
    ],
)
def test_voltage_band(terminal, volts, expected):
    report = run(starter(), stream(terminal, (40, balanced(volts), ()), step_s=1))
    assert bool(alarms(report, "voltage_out_of_band")) == expected


@pytest.mark.parametrize(
    ("terminal", "amperes", "lag_deg", "expected"),
    [
        ("Feeder1", 200, 40, "0.77 lagging"),
        ("T1-LV", 600, 140, "0.77 leading"),
        ("Feeder1", 200, 30, None),
        ("Feeder1", 10, 60, None),
        ("L1-North", 200, 80, None),
    ],
)
def test_power_factor(terminal, amperes, lag_deg, expected):
    lines = stream(terminal, (1200, HEALTHY, balanced(amperes, -lag_deg)), step_s=60)
    found = alarms(run(starter(), lines), "poor_power_factor")
    assert [expected in alarm["message"] for alarm in found] == [True] * bool(expected)


def test_a_line_has_a_power_factor_alarm_once_a_rule_names_it():
    lines = stream("L1-North", (1200, balanced(E_132), balanced(200, -80)), step_s=60)
    assert alarms(run(starter("{code: poor_power_factor, assets: [L1-North]}"), lines), "poor_power_factor")


@pytest.mark.parametrize(
    ("ohm", "degrees", "voltage_pu", "expected"),
    [
        (12, 35, 0.95, "inside PDIS2"),
        (15, 35, 0.95, "only 12% outside PDIS2"),
        (17, 35, 0.95, None),
        (12, -145, 0.95, None),
        (12, 80, 0.4, None),
    ],
)
def test_load_encroachment(ohm, degrees, voltage_pu, expected):
    volts = voltage_pu * E_132
    report = run(starter(), stream("L1-North", (6, balanced(volts), balanced(volts / ohm, -degrees))))
    assert [expected in alarm["message"] for alarm in alarms(report, "load_encroachment")] == [True] * bool(expected)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ({"oti_c": 91, "wti_c": 100}, ["oil_temperature_high"]),
        ({"oti_c": 80, "wti_c": 106}, ["winding_temperature_high"]),
        ({"oti_c": 89, "wti_c": 104}, []),
    ],
)
def test_reported_temperatures_alarm_with_no_load_stream(values, codes):
    report = run(starter(), [reading("T1", 60 * minute, **values) for minute in range(3)])
    assert [alarm["code"] for alarm in report["alarms"]] == codes


def test_the_model_alarms_only_where_nothing_is_measured():
    overload = stream("T1-LV", (300, HEALTHY, balanced(1500, 170)), step_s=60)
    assert "modelled top oil" in alarms(run(starter(), overload), "oil_temperature_high")[0]["message"]
    report = run(starter(), [*overload, reading("T1", 0, oti_c=70, wti_c=70)])
    assert not alarms(report, "oil_temperature_high")
    assert "recomputed WTI" in alarms(report, "winding_temperature_high")[0]["message"]


def test_a_stream_that_stops_is_missed_and_its_return_is_seen():
    lines = [frame("T1-LV", at_s, HEALTHY) for at_s in (0, 1, 2, 3, 40, 41)]
    (alarm,) = alarms(run(starter(), lines), "stream_silent")
    assert (alarm["asset"], alarm["active"]) == ("T1-LV", False)


def test_a_slow_stream_is_not_silent_between_its_frames():
    assert not run(starter(), stream("T1-LV", (3000, HEALTHY, ()), step_s=300))["alarms"]


def test_a_stream_that_never_starts_is_missed_only_if_the_site_expects_it():
    lines = stream("T1-LV", (15, HEALTHY, ()))
    assert not run(starter(), lines)["alarms"]
    expecting = parse_site(STARTER.replace("breaker: CB-Feeder1", "breaker: CB-Feeder1, frame_interval_s: 0.02"))
    assert [alarm["asset"] for alarm in alarms(run(expecting, lines), "stream_silent")] == ["Feeder1"]


@pytest.mark.parametrize(("offset_s", "expected"), [(3600, "60 min ahead"), (-5, "5.0 s behind"), (-1.5, None)])
def test_a_skewed_stream(offset_s, expected):
    lines = [frame("T1-LV", n + offset_s, HEALTHY) | {"tst": stamp(n)} for n in range(15)]
    found = alarms(run(starter(), lines), "clock_skew")
    assert [expected in alarm["message"] for alarm in found] == [True] * bool(expected)


def test_a_late_event_is_no_skew_but_one_from_the_future_is():
    lines = stream("T1-LV", (15, HEALTHY, ()))
    late, early = event("CB-Feeder1", -50, "Pos", "open", late_s=51), event("CB-T1-LV", 31, "Pos", "open", late_s=-30)
    assert [alarm["asset"] for alarm in alarms(run(starter(), [*lines, late, early]), "clock_skew")] == ["CB-T1-LV"]


@pytest.mark.parametrize(("again_s", "counts"), [(120, {"repeated": 1}), (60, {"late": 1})])
def test_a_frame_that_is_sent_again_is_no_skew(again_s, counts):
    lines = [
        *stream("Feeder1", (600, HEALTHY, ()), step_s=60),
        frame("Feeder1", again_s, HEALTHY) | {"tst": stamp(125)},
    ]
    report = run(starter(), lines)
    assert (report["alarms"], report["dropped"]["counts"]) == ([], counts)


@pytest.mark.parametrize("test", [True, False])
def test_a_test_event_is_no_skew(test):
    trip = event("21-L1-North", 1, "PDIS1.Op", False, time=0, test=test)
    report = run(starter(), [*stream("Feeder1", (20, HEALTHY, ()), step_s=1), trip])
    assert bool(alarms(report, "clock_skew")) != test


def test_a_device_that_repeats_one_frame_is_silent():
    lines = [frame("Feeder1", min(at_s, 5), HEALTHY) | {"tst": stamp(at_s)} for at_s in range(40)]
    assert [(alarm["code"], alarm["active"]) for alarm in run(starter(), lines)["alarms"]] == [("stream_silent", True)]


@pytest.mark.parametrize(("until_s", "expected"), [(150, []), (75, ["T1-LV"])])
def test_a_stream_of_arrays_is_silent_only_when_arrays_are_missed(until_s, expected):
    lines = stream("Feeder1", (150, HEALTHY, ()), step_s=1)
    for at_s in range(15, until_s, 15):
        lines.append(line("phasors/T1-LV", [phasors(at_s - back_s, HEALTHY) for back_s in range(15)], at_s))
    assert [alarm["asset"] for alarm in run(starter(), lines)["alarms"]] == expected


@pytest.mark.parametrize(("after_s", "raised_s"), [(1, []), (6, [23])])
def test_an_outage_does_not_count_towards_a_delay(after_s, raised_s):
    lines = stream("T1-LV", (4, HEALTHY, ()), (1, shifted(1), ()))
    lines += [frame("T1-LV", 20 + n / 10, shifted(n < 10 * after_s)) for n in range(80)]
    assert [alarm["raised"] for alarm in alarms(run(starter(), lines), "neutral_shift")] == list(map(stamp, raised_s))


def test_samples_that_come_in_bursts_still_run_a_delay_out():
    times_s = [start_s + n for start_s in range(0, 1200, 300) for n in range(4)]
    lines = [reading("T1", at_s, oti_c=95 if at_s > 302 else 60) for at_s in times_s]
    assert [alarm["raised"] for alarm in alarms(run(starter(), lines), "oil_temperature_high")] == [stamp(900)]


def test_an_old_retained_frame_starts_no_delay():
    heavy = balanced(E_132), balanced(E_132 / 12, -35)
    old = frame("L1-North", -3000, *heavy) | {"tst": stamp(0), "retain": 1}
    lines = stream("L1-North", (1, *heavy), (2, balanced(E_132), balanced(100)))
    assert not alarms(run(starter(), [old, *lines]), "load_encroachment")


@pytest.mark.parametrize("first_frames", [5, 20])
@pytest.mark.parametrize(("low_s", "expected"), [(6, False), (40, True)])
def test_a_bus_that_passes_to_a_terminal_with_another_clock_keeps_its_delay(first_frames, low_s, expected):
    low = balanced(0.85 * E_11)
    behind = [frame("T1-LV", n / 10 - 60, low) | {"tst": stamp(n / 10)} for n in range(first_frames)]
    lines = [frame("Feeder1", 1 + n / 10, low if n < 10 * low_s else HEALTHY) for n in range(450)]
    assert bool(alarms(run(starter(), behind + lines), "voltage_out_of_band")) == expected
