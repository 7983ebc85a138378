"""Whatever a gateway sends is rejected with a cause, within stated limits."""

import json

from hypothesis import given
from hypothesis import strategies as st

from tests.support.capped import printed_by
from tests.support.gateways import Edge, Rig, field, metric, payload

KEYS = (
    *("tags", "values", "errors", "metas", "name", "value", "node", "group", "timestamp", "t", "q", "Status"),
    *("PIVOT", "GTIS", "Identifier", "SpsTyp", "stVal", "SecondSinceEpoch", "Validity", "points", "id", "v", "ts"),
)
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=4),
    max_leaves=8,
)


def sound(rig):
    assert all(rejection.detail for rejection in rig.rejections)
    assert all(event.device in rig.site.kind and event.time_us > 0 for event in rig.events)
    json.dumps(list(rig.state.values()), allow_nan=False)


@given(JUNK, JUNK, JUNK)
def test_any_json_in_any_field_is_used_or_rejected(value, time, quality):
    tags = [{"name": name, "value": value, "t": time, "q": quality} for name in ("Status", "Tap", "Ua_kV")]
    data = {"stVal": value, "t": {"SecondSinceEpoch": time}, "q": {"Validity": quality}}
    bodies = [
        ("/neuron/mqtt", {"node": "t1", "group": "slow", "tags": tags}),
        ("/neuron/mqtt", {"node": "meter", "group": "fast", "tags": tags, "values": value, "metas": quality}),
        ("fledge/pivot", {"PIVOT": {"GTIS": {"Identifier": "S_2367_0_1_14", "SpsTyp": data}, "GTIM": value}}),
        ("rtu/7/report", {"points": [{"id": 12, "v": value, "ts": time, "q": quality}, value]}),
    ]
    sound(Rig().send(*((topic, body, 0) for topic, whole in bodies for body in (whole, value))).wait(5))


@given(st.lists(st.tuples(st.integers(0, 200), st.binary(max_size=3)), max_size=4))
def test_damaged_protobuf_is_used_or_rejected(damage):
    inner = [metric("Op", True, 1, quality=192), metric("Str", "on")]
    topic, raw, _ = Edge().send("DBIRTH", "51-F1", 1, metric("PTOC1", inner, alias=1), metric("A/B", 200, datatype=1))
    for position, noise in damage:
        raw = raw[: position % len(raw)] + noise + raw[position % len(raw) + 1 :]
    sound(Rig().send((topic, raw, 1), (topic.replace("BIRTH", "DATA"), raw, 2)).wait(5))


def excesses():
    nested = metric("x", True)
    for _ in range(2000):
        nested = metric("x", [nested])
    node = "spBv1.0/Plant/NBIRTH/edge1"
    yield node, bytes(2 << 20), "1048576 bytes"
    yield node, b"\x12\x00" * 500_000, "20000 tags"
    yield node, payload(0, 0, *[metric("x", [b""] * 15_000)] * 30), "20000 tags"
    yield node, payload(0, 0, nested), "nested deeper"
    yield node, payload(0, 0, metric("x" * 900_000, [b""] * 10_000)), "256 characters"
    yield node, b"\x33" * 500_000, "protobuf"
    yield node, field(4, "SPBV1.0_COMPRESSED"), "compression off"
    yield "/neuron/mqtt", b"[" * 500_000, "recursion limit"
    yield "/neuron/mqtt", b"[" + b"[]," * 300_000 + b"0]", "20000 tags"
    yield "/neuron/mqtt", b'{"tags": [' + b"{}," * 300_000 + b"0]}", "20000 tags"
    yield "rtu/7/report", b'{"points": [' + b"0," * 500_000 + b"0]}", "20000 tags"


def test_the_limits_refuse_under_a_memory_cap():
    script = """
from tests.adapters.gateways.test_bad_input import Rig, excesses
cases, rig = list(excesses()), Rig()
cap_memory(100)
for topic, raw, words in cases:
    rejection = rig.send((topic, raw, 0)).rejections.pop()
    assert words in rejection.detail, (words, rejection)
print(len(cases))
"""
    assert printed_by(script) == [str(len(list(excesses())))]


def test_births_cannot_pile_up_without_limit(monkeypatch):
    monkeypatch.setattr("adapters.gateways.sparkplug.MAX_METRICS", 5)
    edge, status = Edge(), metric("Closed", True, alias=1)
    rig = Rig().send(*(edge.send("DBIRTH", "CB-F1", n, status) for n in range(9)))
    assert rig.reasons == [], "a birth replaces the last"
    assert "oversized" in rig.send(*(edge.send("DBIRTH", f"D{n}", 9, status) for n in range(2))).reasons
