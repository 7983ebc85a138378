import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.gateways.reading import Notes
from adapters.gateways.sparkplug import Sparkplug
from adapters.message import Message
from tests.support.build import us
from tests.support.gateways import Edge, Rig, bd_seq, example, field, metric, payload

# Encoded by pysparkplug 0.6.1, which cannot be installed beside this paho-mqtt.
ENCODED = {
    "NBIRTH/n": "0880909282e73312120a0562645365711880909282e733200458031800",
    "DBIRTH/n/d": (
        "0880909282e73312120a02693810011880909282e733200150fb0112140a0369313610021880909282e733200250d4fd0312160a036933"
        "3210031880909282e73320035090ddfbff0f121b0a0369363410041880909282e7332004588080808080e0ffffff0112160a0375333210"
        "051880909282e73320075080d0acf30e12130a016610061880909282e7332009650000c03f12170a016410071880909282e733200a6900"
        "000000000002c012100a016210081880909282e733200b700112120a017310091880909282e733200c7a0241471801"
    ),
    "DDATA/n/d": (
        "08a8d69282e733120d100218c0ce9282e73350f9ff03120d100818d09f9282e73328017000120b100618c0ce9282e73338011802"
    ),
    "NDEATH/n": "12120a0562645365711880909282e73320045803",
}
ASKING = ("stamps: device", "stamps: device\n    request_rebirth: true")


def started(site=None):
    edge = Edge()
    birth = edge.born(session=4), edge.send("DBIRTH", "51-F1", 0, metric("PTOC1/Op", False, 0, alias=7, datatype=11))
    return edge, Rig(site).send(*birth)


def trip(edge, at_s, value=True, **more):
    return edge.send("DDATA", "51-F1", at_s + 0.05, metric(7, value, at_s, **more))


def test_another_implementations_payloads_are_read():
    session, notes = Sparkplug("G", False, lambda *_: None), Notes()
    messages = [Message(f"spBv1.0/G/{topic}", bytes.fromhex(text), us(9)) for topic, text in ENCODED.items()]
    _, born, data, _ = (session.readings(message, notes) for message in messages)
    assert [reading.value for reading in born] == [-5, -300, -70000, -(2**40), 4_000_000_000, 1.5, -2.25, True, "AG"]
    assert [(r.tag, r.value, r.device_us, r.flag, r.historical) for r in data] == [
        ("n/d/i16", -7, us(8), None, False),
        ("n/d/b", False, us(2), None, True),
        ("n/d/f", None, us(8), "invalid", False),
    ]
    assert [rejection.reason for rejection in notes.rejections(messages[0])] == ["gateway_offline"]


@given(st.sampled_from([(1, 8), (2, 16), (3, 32)]), st.booleans(), st.data())
def test_signed_integers_survive_either_way_of_filling_the_field(kind, extended, data):
    value = data.draw(st.integers(-(2 ** (kind[1] - 1)), 2 ** (kind[1] - 1) - 1))
    raw = payload(0, 0, metric("x", value % 2 ** (32 if extended else kind[1]), datatype=kind[0]))
    (reading,) = Sparkplug("G", False, lambda *_: None).readings(Message("spBv1.0/G/NBIRTH/n", raw, 0), Notes())
    assert reading.value == value


def test_a_birth_is_a_state_and_only_changes_are_events():
    edge, rig = started()
    rig.send(trip(edge, 1, False), trip(edge, 2), trip(edge, 3), trip(edge, 4, False))
    assert rig.told == [(False, 0, "state"), (True, 2, None), (False, 4, None)]
    assert (rig.events[1].device, rig.events[1].signal, rig.reasons) == ("51-F1", "PTOC1.Op", [])


def test_the_sequence_wraps_and_a_repeated_message_is_no_gap():
    edge, rig = started()
    for n in range(600):
        message = trip(edge, 1 + n, False)
        rig.send(message, message)
    assert rig.reasons == []


def test_after_a_gap_a_second_trip_is_heard_though_the_reset_was_lost():
    edge, rig = started()
    first, _, second = trip(edge, 1), trip(edge, 2, False), trip(edge, 30)
    rig.send(first, second)
    assert (rig.told[1:], rig.reasons, rig.requests) == ([(True, 1, None), (True, 30, "clock")], ["sequence_gap"], [])


def test_rebirth_is_asked_for_only_by_leave_and_once_a_minute():
    edge, rig = Edge(), Rig(example(*ASKING))
    rig.send(*(trip(edge, n) for n in range(59)))
    assert (rig.events, set(rig.reasons)) == ([], {"unknown_alias"})
    ((topic, request),) = rig.requests
    assert topic == "spBv1.0/Plant/NCMD/edge1"
    assert request == payload(0.05, None, metric("Node Control/Rebirth", True, 0.05, datatype=11))
    assert len(rig.send((topic, request, 59)).wait(2).requests) == 2
    assert len(rig.send(trip(edge, 62), edge.born(63)).wait(100).requests) == 2, "the birth answered it"


@pytest.mark.parametrize(("session", "dies"), [(4, True), (3, False)])
def test_only_the_will_of_the_present_session_ends_it(session, dies):
    edge, rig = started()
    rig.send(("spBv1.0/Plant/NDEATH/edge1", payload(0, None, bd_seq(session)), 1), trip(edge, 2))
    assert rig.reasons == ["gateway_offline", "unknown_alias"] * dies
    assert len(rig.events) == 2 - dies


@pytest.mark.parametrize("kind", ["DDEATH", "NBIRTH"])
def test_a_devices_aliases_end_with_its_death_or_its_nodes_birth(kind):
    edge, rig = started()
    rig.send(edge.send(kind, "51-F1" if kind == "DDEATH" else None, 1), trip(edge, 2))
    assert (rig.reasons[-1], len(rig.events)) == ("unknown_alias", 1)


def test_stored_and_forwarded_values_are_events_of_their_own_time_and_leave_the_state_alone():
    edge, rig = started()
    rig.send(edge.born(100), edge.send("DBIRTH", "51-F1", 100, metric("PTOC1/Op", False, 100, alias=7)))
    stored = [metric(7, True, 50, historical=True), metric(7, False, 50.1, historical=True)]
    rig.send(edge.send("DDATA", "51-F1", 101, *stored), trip(edge, 200))
    assert [told for told in rig.told if told[2] != "state"] == [
        (True, 50, None),
        (False, 50.1, None),
        (True, 200, None),
    ]


def test_bad_quality_is_flagged_and_a_null_is_no_value():
    edge, rig = started()
    rig.send(trip(edge, 1, quality=500), trip(edge, 2, None), trip(edge, 3, quality=192))
    assert (rig.told[1:], rig.reasons) == ([(True, 1, "invalid"), (True, 3, None)], ["flagged_invalid"])


def test_a_templates_members_are_tags_and_its_definition_is_not():
    edge, members = Edge(), [metric("Op", True)]
    definition = field(1, "x/Type") + field(18, field(2, members[0]) + field(5, True))
    rig = Rig().send(
        edge.send("NBIRTH", None, 0, definition), edge.send("DDATA", "51-F1", 2, metric("PTOC1", members, 1))
    )
    assert (rig.told, rig.reasons) == ([(True, 1, None)], [])


def test_aliases_and_values_outlast_a_restart_and_a_second_delivery_makes_no_event():
    edge, rig = started()
    journal = [trip(edge, 1), trip(edge, 2, False)]
    again = Rig(state=rig.send(*journal).state).send(*journal, trip(edge, 60))
    assert (again.told, again.reasons) == ([(True, 60, None)], [])


def test_with_poll_stamps_a_change_is_flagged_as_untimely():
    edge, rig = started(example("stamps: device", "stamps: poll"))
    assert rig.send(trip(edge, 1)).told == [(False, 0, "state"), (True, 1, "clock")]


@given(st.lists(st.booleans(), min_size=1, max_size=14).flatmap(lambda v: st.permutations(list(enumerate(v, 1)))))
def test_the_last_event_is_the_last_value_in_whatever_order_they_come(readings):
    edge, rig = started()
    rig.send(*(edge.send("DDATA", "51-F1", 20, metric(7, value, at_s)) for at_s, value in readings))
    assert max(rig.events, key=lambda event: event.time_us).value == max(readings)[1]
    assert {(at_s, value) for value, at_s, _ in rig.told[1:]} <= set(readings)
