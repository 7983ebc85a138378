import itertools
import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from adapters.feeds import Feeds
from adapters.gateways.topics import disjoint, overlap
from adapters.site_file.document import SiteError
from adapters.site_file.reader import parse_site, read_site
from config.errors import UserError
from config.references import gateway_mistakes
from tests.support.build import stamp, us
from tests.support.gateways import EXAMPLE, Rig, example, ms, neuron


def pivot(name, kind, at_s, q=None, t=None, node=None, **value):
    time = {"SecondSinceEpoch": us(at_s) // 10**6, "FractionOfSecond": round(at_s % 1 * 2**24), **(t or {})}
    data = {**value, "q": {"Source": "process", "Validity": "good", **(q or {})}, "t": time}
    body = {"Identifier": name, "Cause": {"stVal": 3}, kind: data, "TmOrg": {"stVal": "genuine"}, **(node or {})}
    return "fledge/pivot/x", {"PIVOT": {"GTIM" if kind == "MvTyp" else "GTIS": body}}, at_s + 0.1


def with_gateway(**gateway):
    data = yaml.safe_load(EXAMPLE) | {"gateways": [{"id": "G", "format": "json", "topic": "g/#", **gateway}]}
    return parse_site(yaml.safe_dump(data))


@pytest.mark.parametrize(
    "body",
    [
        {"values": {"OilTemp": 715, "Status": 8, "Spare": 1}, "errors": {"Tap": 2014}, "metas": {}},
        {
            "tags": [
                *({"name": name, "value": value} for name, value in (("OilTemp", 715), ("Status", 8), ("Spare", 1))),
                {"name": "Tap", "error": 2014},
            ]
        },
    ],
)
def test_both_of_neurons_formats(body):
    rig = Rig().send(neuron("t1", "slow", 0, **body), neuron("t1", "slow", 1, **body))
    assert [(m.transformer, m.values, m.time_us) for m in rig.measurements] == [
        ("T1", {"oti_c": 71.5}, us(at_s)) for at_s in (0, 1)
    ]
    assert rig.told == [("open", 0, "state")]
    assert sorted(rig.reasons) == ["flagged_invalid", "flagged_invalid", "unmapped_tag"]


def test_a_polled_change_is_untimely_and_one_across_failed_reads_is_a_state():
    polls = [
        {"values": {"Status": 0}},
        {"values": {"Status": 8}},
        {"errors": {"Status": 3002}},
        {"values": {"Status": 7}},
    ]
    rig = Rig().send(*(neuron("t1", "slow", at_s, **body) for at_s, body in enumerate(polls)))
    assert rig.told == [("closed", 0, "state"), ("open", 1, "clock"), ("closed", 3, "state")]


def test_neurons_device_time_and_quality_count_in_either_format():
    rig = Rig().send(
        neuron("t1", "slow", 0, values={"Status": 0}, metas={"Status": {"q": 0, "t": ms(-900)}}),
        neuron("t1", "slow", 1, tags=[{"name": "Status", "value": 8, "q": 0, "t": ms(0.437)}]),
        neuron("t1", "slow", 2, values={"Status": 0}, metas={"Status": {"q": 2048, "t": ms(1.5)}}),
    )
    assert rig.told == [("closed", -900, "state"), ("open", 0.437, None), ("closed", 1.5, "test")]


@pytest.mark.parametrize(
    ("more", "at_s", "flag"),
    [
        ({}, 5.123456, None),
        ({"q": {"Validity": "questionable"}}, 5.123456, "invalid"),
        ({"q": {"Source": "substituted"}}, 5.123456, "invalid"),
        ({"q": {"operatorBlocked": 1}}, 5.123456, "invalid"),
        ({"q": {"DetailQuality": {"oldData": 1}}}, 5.123456, "invalid"),
        ({"q": {"test": 1}}, 5.123456, "test"),
        ({"node": {"Cause": {"stVal": 20}}}, 5.123456, "state"),
        ({"node": {"TmOrg": {"stVal": "substituted"}}}, 5.123456, "clock"),
        ({"node": {"TmValidity": {"stVal": "invalid"}}}, 5.223456, "clock"),
        ({"t": {"TimeQuality": {"clockNotSynchronized": 1}}}, 5.223456, "clock"),
        ({"t": {"SecondSinceEpoch": 0}}, 5.223456, "clock"),
    ],
)
def test_the_pivots_quality_and_time(more, at_s, flag):
    rig = Rig().send(
        pivot("S_2367_0_1_14", "SpsTyp", 0, stVal=0), pivot("S_2367_0_1_14", "SpsTyp", 5.123456, stVal=1, **more)
    )
    assert rig.told[1:] == [(True, at_s, flag)]


def test_pivot_double_points_and_measurements_bare_or_in_fledge_readings():
    words = ["on", "intermediate-state", "off", "bad-state"]
    rig = Rig().send(*(pivot("S_2367_0_1_15", "DpsTyp", n, stVal=word) for n, word in enumerate(words)))
    assert [event.value for event in rig.events] == ["closed", "intermediate", "open", "bad"]
    topic, body, at_s = pivot("M_2367_3_15_4", "MvTyp", 9, mag={"f": 81.5})
    command = {"PIVOT": {"GTIC": {"Identifier": "S_2367_0_1_15", "DpcTyp": {"ctlVal": "off"}}}}
    rig.send((topic, [{"asset_code": "TM1", "reading": body}, command], at_s))
    assert ([m.values for m in rig.measurements], len(rig.events), rig.reasons) == ([{"wti_c": 81.5}], 4, [])


def test_field_paths_read_the_example_and_a_bad_item_costs_no_others():
    points = [{"v": 1}, {"id": 12, "v": 1, "ts": ms(1), "q": "ok"}, {"id": 12, "v": 0, "ts": ms(2), "q": "Stale"}]
    rig = Rig().send(("rtu/7/report", {"points": points}, 3))
    assert (rig.told, rig.reasons) == ([(True, 1, None), (False, 2, "invalid")], ["malformed"])
    assert Rig().send(("rtu/7/report", {"points": points[1:2]}, 3), retained=True).told == [(True, 1, "state")]


@pytest.mark.parametrize(
    ("fields", "topic", "body"),
    [
        ({"tag": "{$topic.1}"}, "g/oil", 70),
        ({"tag": "{$topic.1}", "value": "v"}, "g/oil", [{"v": "70"}]),
        ({"items": "*", "tag": "{$key}"}, "g/x", {"oil": 70}),
        (
            {"items": "$.d.*.*", "tag": "{$.name}", "value": "0", "poll_time": "1"},
            "g",
            {"name": "oil", "d": [[[70, stamp(0)]]]},
        ),
        ({"items": "a\\.b", "tag": "oil", "value": "v.f", "quality": "ok"}, "g", {"a.b": {"v": {"f": 70}, "ok": True}}),
    ],
)
def test_shapes_of_payload(fields, topic, body):
    site = with_gateway(
        fields=fields, tags=[{"tag": "oil", "device": "T1", "signal": "OTI_C", "scale": 2, "offset": -40}]
    )
    rig = Rig(site).send((topic, b"\xef\xbb\xbf" + json.dumps(body).encode(), 0))
    assert ([m.values for m in rig.measurements], rig.reasons) == ([{"oti_c": 100}], [])


@pytest.mark.parametrize(
    ("tags", "reason", "words"),
    [
        ({"a/CB-F1/Pos": True}, "malformed", "52a"),
        ({"a/CB-F1/Pos": 1, "b/CB-F1/52a": 1}, "unmapped_tag", "already fed by a/CB-F1/Pos"),
        ({"a/CB-F9/Pos": 1}, "unknown_device", "CB-F9"),
        ({"a/T1/oti": 1}, "unknown_device", "did you mean 'oti_c'"),
        ({"a/T1/oti_c": 9999}, "malformed", "oti_c"),
        ({"a/F1/ia.mag": "NaN"}, "malformed", "not a finite number"),
    ],
)
def test_what_cannot_be_used_says_why(tags, reason, words):
    site = with_gateway(fields={"items": "*", "tag": "{$key}"}, patterns=[{"tag": "*/{device}/{signal}"}])
    (rejection,) = Rig(site).send(("g", tags, 0)).rejections
    assert (rejection.reason, words in rejection.detail) == (reason, True), rejection


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("device: CB-F1,", "device: CB-F7,", "did you mean 'CB-F"),
        ("    stamps: device\n", "", "set 'stamps'"),
        ("spBv1.0/Plant/#", "spBv1.0/Plant/DDATA/#", "a Sparkplug topic is"),
        ("rtu/+/report", "rtu/a+/report", "a whole level"),
        ("rtu/+/report", "+/report", "first level"),
        ("{name}.{part}", "{name}.{half}", "has no {half}"),
        ("device: FPI-F2, signal: FltInd", "device: F2, signal: ia.mag", "no ia.ang"),
        ("signal: tap", "signal: oti_c", "2 tags feed oti_c of T1"),
        ("format: json", "format: neuron", "'fields' goes with"),
        ("rtu/+/report", "grid/+/report", "overlaps Tripwatch's own"),
        ("signal: tap", "signal: tapp", "did you mean 'tap'"),
        ("signal: PTOC1.Op", 'signal: "PTOC1.Op "', "a space at one end"),
        ("id: rtus", "id: edge", "same id"),
        ("voltage_from: Incomer", "voltage_from: F1", "voltages of its own"),
    ],
)
def test_mistakes_in_the_mapping_are_named(old, new, words):
    with pytest.raises((SiteError, UserError)) as caught:
        Feeds(example(old, new))
    assert words in str(caught.value)


def test_a_signal_that_does_not_suit_its_device_is_found_in_the_sites_data():
    (mistake,) = gateway_mistakes(yaml.safe_load(EXAMPLE.replace("signal: tap", "signal: tapp")), example().kind)
    assert (mistake.location, "did you mean 'tap'" in mistake.message) == (("gateways", 1, "tags", 1, "signal"), True)


def test_only_gateways_of_phasors_alone_may_be_shed():
    site = with_gateway(format="neuron", patterns=[{"tag": "*/*/{device}", "signal": "ia"}])
    assert "g/#" in Feeds(site).fast_topics
    assert set(Feeds(example()).durable_topics) > {gateway.topic for gateway in example().gateways}


@given(st.lists(st.from_regex(r"[ab](/[ab+]){0,2}(/#)?", fullmatch=True), max_size=5))
def test_every_wanted_topic_is_subscribed_to_once(filters):
    from paho.mqtt.client import topic_matches_sub

    for topic in ("/".join(levels) for size in (1, 2, 3, 4) for levels in itertools.product("ab", repeat=size)):
        wanted = [topic_matches_sub(one, topic) for one in filters]
        assert wanted == [overlap(one, topic) for one in filters]
        assert any(wanted) <= sum(topic_matches_sub(one, topic) for one in disjoint(filters)) <= 1


def test_tags_may_come_from_a_spreadsheet(tmp_path):
    (tmp_path / "points.csv").write_text("Tag;Device;Signal;Scale\nt1/slow/OilTemp;T1;OTI_C;0,1\n", "utf-16")
    gateway = "\ngateways:\n  - {id: G, format: neuron, topic: '/neuron/#', tags: points.csv}\n"
    (tmp_path / "site.yaml").write_text(EXAMPLE.partition("\ngateways:")[0] + gateway)
    rig = Rig(read_site(tmp_path / "site.yaml")).send(neuron("t1", "slow", 0, values={"OilTemp": 715}))
    assert [measurement.values for measurement in rig.measurements] == [{"oti_c": 71.5}]
