import json
import logging
from collections import Counter
from unittest import mock

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.evidence_capture import evidence_capture, read_evidence
from adapters.message import Message
from adapters.payloads.decoder import Decoder
from adapters.payloads.plain_frames import PlainFrames
from adapters.payloads.schema import FRAME_EXTRAS, payload_schema
from adapters.payloads.stamps import stamp_us
from adapters.rejections import Rejections
from engine.analysis.grounds import Grounds
from engine.basics.inputs import Event, Frames, Rejection
from engine.network.model import Network
from engine.pipeline import Engine
from tests.support.build import E_11, balanced, phasors, stamp, starter, us

SITE = starter()
GOOD = phasors(0, balanced(E_11), balanced(100))
POS = {"time": stamp(0), "signal": "Pos", "value": "open"}


def decode(topic, payload):
    raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return Decoder(SITE, max_payload_bytes=5000).decode([Message(f"grid/{topic}", raw, us(1))])


@pytest.mark.parametrize(
    "time",
    [
        "2026-05-28T20:26:40.25Z",
        "2026-05-29T01:56:40.250+05:30",
        "2026-05-28t12:26:40.250000999-08:00",
        "2026-05-28 20:26:40.25z",
        1780000000.25,
        1780000000250,
        1780000000250000,
        1780000000250000000,
        "1780000000250000000",
    ],
)
def test_every_form_of_time_means_the_same(time):
    assert decode("phasors/T1-LV", GOOD | {"time": time}).frames.time_us.tolist() == [us(0.25)]


def test_a_leap_second_is_a_time():
    assert stamp_us("2016-12-31T23:59:60.5Z") == stamp_us("2017-01-01T00:00:00.5Z")


@pytest.mark.parametrize(
    ("topic", "payload", "reason", "cause"),
    [
        ("phasors/T1-LV", b"{broken", "malformed", "not JSON"),
        ("phasors/T1-LV", b"\xff\xfe", "malformed", "not JSON"),
        ("phasors/T1-LV", b"[" * 4000, "malformed", "not JSON"),
        ("phasors/T1-LV", b"7", "malformed", "object"),
        ("phasors/T1-LV", b" " * 5001, "oversized", "5000 bytes"),
        ("phasors/T1-LV", GOOD | {"va": [float("nan"), 0]}, "non_finite", "va"),
        ("phasors/T1-LV", GOOD | {"ia": [1, float("inf")]}, "non_finite", "ia"),
        ("phasors/T1-LV", GOOD | {"va": [1e300, 0]}, "malformed", "va"),
        ("phasors/T1-LV", GOOD | {"va": [True, 0]}, "malformed", "va"),
        ("phasors/T1-LV", GOOD | {"vb": None}, "malformed", "lacks vb"),
        ("phasors/T1-LV", GOOD | {"time": "2026-05-28T20:26:40"}, "malformed", "no offset"),
        ("phasors/T1-LV", GOOD | {"time": 10**40}, "malformed", "out of range"),
        ("phasors/T1-LV", GOOD | {"valid": False}, "flagged_invalid", "invalid"),
        ("phasors/T1-LV", GOOD | {"quality": 2048}, "flagged_test", "test"),
        ("phasors/T1-LV", {"time": stamp(0), "k_factor": 4}, "malformed", "lacks va"),
        ("phasors/T1-LV", GOOD | {"harmonics_percent": {"fifth": 3}}, "malformed", "harmonics_percent"),
        ("phasors/T1-LV", GOOD | {"v_residual": [float("nan"), 0]}, "non_finite", "v_residual"),
        ("measurements/T1", {"time": stamp(0), "cooling_stage": -1}, "malformed", "cooling_stage"),
        ("phasors/Nowhere", GOOD, "unknown_device", "no terminal"),
        ("phasors/T1", GOOD, "unknown_device", "only a transformer"),
        ("weather/T1", GOOD, "unknown_topic", "topics are"),
        ("events/CB-T1-LV", POS | {"value": "ajar"}, "malformed", "'open' or 'closed'"),
        ("events/CB-T1-LV", POS | {"signal": "pos"}, "malformed", "is Pos"),
        ("events/21-L1-North", POS | {"signal": "PDIS1.Op", "value": "false"}, "malformed", "true or false"),
        ("measurements/T1", {"time": stamp(0), "oti": 50}, "malformed", "none of oti_c"),
        ("measurements/T1", {"time": stamp(0), "tap": 18}, "malformed", "taps 1 to 17"),
    ],
)
def test_bad_input_is_rejected_with_its_cause(topic, payload, reason, cause):
    inputs = decode(topic, payload)
    (rejection,) = inputs.rejections
    assert (rejection.reason, rejection.source) == (reason, f"grid/{topic}")
    assert cause in rejection.detail
    assert not (len(inputs.frames) or inputs.events or any(m.values for m in inputs.measurements))


def test_one_bad_item_costs_its_array_nothing_else():
    items = [GOOD, GOOD | {"va": [float("nan"), 0]}, None, GOOD | {"time": "noon"}, GOOD | {"time": stamp(1)}]
    inputs = decode("phasors/T1-LV", items)
    assert inputs.frames.time_us.tolist() == [us(0), us(1)]
    assert Counter(rejection.reason for rejection in inputs.rejections) == {"non_finite": 1, "malformed": 2}
    assert inputs.frames.v[1] == pytest.approx(balanced(E_11))


def test_a_residual_alone_is_a_frame():
    inputs = decode("phasors/T1-LV", [{"time": stamp(0), "v_residual": [900, 30], "vn": None}, GOOD])
    assert (inputs.frames.extras.tolist(), inputs.rejections) == ([{"v_residual": (900, 30)}, None], [])
    assert np.isnan(inputs.frames.phasors[0]).all()


def test_one_broken_sensor_does_not_silence_the_others():
    inputs = decode("measurements/T1", {"time": stamp(0), "oti_c": float("nan"), "wti_c": 80})
    assert (inputs.measurements[0].values, inputs.rejections[0].reason) == ({"wti_c": 80}, "non_finite")


def test_white_space_a_byte_order_mark_and_unknown_keys_are_no_matter():
    inputs = decode("phasors/T1-LV", b"\xef\xbb\xbf\n " + json.dumps([GOOD | {"vendor": {"a": 1}}]).encode())
    assert (len(inputs.frames), inputs.rejections) == (1, [])


@pytest.mark.parametrize(("value", "position"), [("OPEN", "open"), (1, "open"), (2, "closed"), (0, "intermediate")])
def test_positions_as_words_or_double_points(value, position):
    assert decode("events/CB-T1-LV", POS | {"value": value}).events[0].value == position


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)
SAMPLES = {"phasors/T1-LV": GOOD, "events/CB-T1-LV": POS, "measurements/T1": {"time": stamp(0), "oti_c": 5, "tap": 3}}


@given(st.sampled_from(list(SAMPLES)), st.data())
def test_no_value_in_any_field_stops_the_engine(topic, data):
    changes = data.draw(
        st.dictionaries(
            st.sampled_from([*SAMPLES[topic], "quality", "in", *sorted(FRAME_EXTRAS)]), ANY_JSON, max_size=2
        )
    )
    inputs = decode(topic, SAMPLES[topic] | changes)
    results = Engine(SITE).step(inputs, us(1), last=True)
    assert results.rejections or results.tables or results.events
    assert not any(np.isinf(table.values).any() for table in results.tables)


@pytest.mark.parametrize("topic", SAMPLES)
def test_the_printed_schemas_take_what_the_decoder_takes(topic):
    validator = jsonschema.Draft202012Validator(payload_schema(topic.split("/")[0]))
    assert validator.is_valid(SAMPLES[topic])
    assert validator.is_valid([SAMPLES[topic]])
    assert not validator.is_valid(SAMPLES[topic] | {"time": None})


def test_a_flood_is_counted_in_full_but_listed_and_logged_in_bounds(caplog):
    rejections = Rejections()
    with caplog.at_level(logging.WARNING):
        rejections.add([Rejection("unknown_device", f"topic{n}", "no", us(0)) for n in range(1000)], Counter())
        rejections.add([Rejection("malformed", "same", "line\nbreak", us(0))] * 1000, Counter())
    assert (rejections.counts["unknown_device"], len(rejections.recent())) == (1000, 200)
    assert rejections.recent()[0].count == 1000
    assert len(caplog.text.splitlines()) == 6


@pytest.mark.parametrize("bad", [0, {}, {"time": 0}])
def test_an_array_of_rubbish_is_counted_in_full_but_not_read_to_its_end(bad):
    payload = json.dumps([bad, GOOD, *[bad] * 49_999]).encode()
    inputs = Decoder(SITE).decode([Message("grid/phasors/T1-LV", payload, us(1))])
    assert len(inputs.frames) == 1
    assert sum(rejection.count for rejection in inputs.rejections) == 50_000
    assert [rejection.count for rejection in inputs.rejections if "not read" in rejection.detail] == [40_000]


NUMBERS = st.floats(0, 1e7) | st.integers(0, 1000)
PAIRS = st.tuples(NUMBERS, st.floats(allow_nan=False, allow_infinity=False))
TIMES = st.integers(0, 3).map(stamp) | st.integers(0, 10**19) | st.floats(0, 2e9)
SETS = [st.just({}) | st.fixed_dictionaries({kind + phase: PAIRS for phase in "abc"}) for kind in "vi"]
ODD = st.dictionaries(
    st.sampled_from([*GOOD, "in", "neutral", "frequency_hz", "quality", "test", "k_factor", "vendor"]),
    ANY_JSON | PAIRS | NUMBERS | st.lists(NUMBERS) | st.just("good"),
    max_size=1,
)
PLAIN = st.fixed_dictionaries({"time": TIMES}, optional={"in": PAIRS, "frequency_hz": st.floats(0, 1000)})
ITEMS = st.tuples(PLAIN, *SETS, st.just({}) | ODD).map(lambda parts: {k: v for p in parts for k, v in p.items()})


@given(st.lists(ITEMS | st.lists(ITEMS, max_size=3) | st.sampled_from([GOOD, [GOOD] * 17]), max_size=4))
def test_the_quick_path_gives_what_the_schema_gives(payloads):
    messages = [
        Message(f"grid/phasors/{SITE.terminals[n].id}", json.dumps(payload).encode(), us(n), n == 1)
        for n, payload in enumerate(payloads)
    ]
    quick = Decoder(SITE).decode(messages)
    with mock.patch.object(PlainFrames, "take", return_value=False):
        slow = Decoder(SITE).decode(messages)
    assert quick.rejections == slow.rejections
    np.testing.assert_equal(vars(quick.frames), vars(slow.frames))


def test_usual_frames_take_the_quick_path():
    plain = PlainFrames()
    for payload in GOOD, [GOOD | {"in": [1, 2], "frequency_hz": 50}] * 20, phasors(0, i=balanced(5)):
        assert plain.take(0, 0, Message("", json.dumps(payload).encode(), 0))
    frames, _, given_back = plain.finish()
    assert (len(frames), frames.frequency_hz[-2], given_back) == (22, 50, [])


def test_a_polled_events_rough_time_survives_its_incidents_capture():
    polled = Event("CB-Feeder1", "Pos", "open", us(1), us(2), flag="clock")
    capture = evidence_capture(Network(starter()), "grid", Grounds(frames=Frames.empty(), events=[polled]))
    assert read_evidence(starter(), capture)[1] == [polled]
