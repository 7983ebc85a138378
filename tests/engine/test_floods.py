from collections import Counter
from dataclasses import replace

from engine.alarms.register import Register
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.catalogue import ALARM_TYPES
from engine.reports.revision import Revision
from engine.streams.chatter import Chatter
from engine.tracking.trip_alarms import announce_trips
from tests.support.build import stamp, us
from tests.support.story import chain, relay


def sorted_out(events):
    chatter, dropped = Chatter(), Counter()
    steps = [chatter.sort([event], event.arrival_us, dropped) for event in events]
    return [e for step in steps for e in step.events], [e for step in steps for e in step.marks], chatter


def test_a_day_of_chatter_is_stored_as_some_thousands_of_events_and_is_never_evidence():
    stored, marks, chatter = sorted_out([Event("R", "Z1.Op", n % 2 == 0, us(n), us(n)) for n in range(86_400)])
    assert len(stored) < 2100
    assert {event.flag for event in stored[600:] + marks} == {"invalid"}
    assert len(stored) + len(marks) == 86_400
    assert chatter.chattering() == {"R": "Z1.Op"}


def test_a_backlog_of_ordinary_events_passes_whole():
    events = [Event("CB", "Pos", ["open", "closed"][n % 2], us(60 * n), us(10**6)) for n in range(2000)]
    assert sorted_out(events)[0] == events


def test_a_poller_that_repeats_itself_is_thinned_but_its_change_passes():
    events = [Event("CB", "Pos", "closed" if n < 5000 else "open", us(n), us(n)) for n in range(5001)]
    stored, marks, chatter = sorted_out(events)
    assert (stored[-1], len(stored) < 800, marks, chatter.chattering()) == (events[-1], True, [], {})


def test_a_polled_signal_that_has_stopped_chattering_can_trip_again():
    events = [Event("R", "Z1.Op", n < 600 and n % 2 == 0, us(n), us(n)) for n in [*range(600), *range(600, 900, 5)]]
    trip = Event("R", "Z1.Op", True, us(900), us(900))
    assert sorted_out([*events, trip])[0][-1] == trip


def test_a_trip_that_moves_to_another_incident_keeps_its_one_alarm():
    site, register = chain(), Register()

    def revision(name, status, new):
        breakers = [{"breaker": "CB-L1-A", "result": "cleared", "tripped": stamp(1)}]
        document = {"id": name, "status": status, "time": stamp(1), "fault": None, "breakers": breakers}
        return Revision(document, us(1), newly_tripped=frozenset(["CB-L1-A"] * new))

    announce_trips(site, EventLog(), register, [], [revision("A", "provisional", True)], us(2))
    announce_trips(
        site, EventLog(), register, [], [revision("A", "withdrawn", False), revision("B", "final", True)], us(3)
    )
    (alarm,) = register.alarms.values()
    assert (alarm.state, alarm.incident, alarm.times_raised) == ("unacknowledged", "B", 1)


def test_made_up_signal_names_share_one_allowance():
    stored, _, _ = sorted_out([Event("R", f"Aux{n}", True, us(n / 100), us(n / 100)) for n in range(10_000)])
    assert len(stored) < 700


def test_an_alarm_that_flaps_stands_until_it_has_stayed_away():
    register, kind = Register(), ALARM_TYPES["neutral_shift"]
    for at_s in range(0, 3600, 20):
        register.end_shelving(us(at_s))
        register.raise_alarm(kind, kind.settings(), "B", "Shifted.", us(at_s))
        register.clear(kind.code, "B", us(at_s + 10))
    assert [change.action for change in register.take_changes()] == ["raise", "clear"] * 5 + ["raise"]
    assert "coming and going" in register.alarms[kind.code, "B"].message
    register.end_shelving(us(3600 + 600))
    assert register.alarms[kind.code, "B"].cleared_us == us(3590)


def test_a_trip_is_alarmed_on_the_relays_word_and_gains_its_incident_later():
    site, register = chain(relay("R", "L1-A")), Register()
    trips = [Event("R", name, True, us(at_s), us(1.1)) for name, at_s in (("Z1.Op", 1), ("Z2.Op", 1.4))]
    announce_trips(
        site, EventLog(), register, [replace(trips[0], flag="test"), replace(trips[0], retained=True)], [], us(1.1)
    )
    assert not register.alarms
    announce_trips(site, EventLog(), register, trips, [], us(1.1))
    (raised,) = register.take_changes()
    assert (raised.alarm.message, raised.alarm.incident) == ("CB-L1-A was tripped by R.", None)

    breakers = [{"breaker": "CB-L1-A", "result": "cleared", "tripped": stamp(1)}]
    document = {"id": "A", "status": "provisional", "time": stamp(1), "fault": None, "breakers": breakers}
    announce_trips(site, EventLog(), register, [], [Revision(document, us(1), frozenset(["CB-L1-A"]))], us(2.4))
    (amended,) = register.take_changes()
    assert (amended.action, amended.alarm.incident, amended.alarm.times_raised) == ("amend", "A", 1)
