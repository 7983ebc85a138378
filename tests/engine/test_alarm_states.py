import json
from dataclasses import replace

import pytest

from adapters.feeds import Feeds
from adapters.message import Message
from engine.alarms.register import Register, UnknownAlarm
from engine.catalogue import ALARM_TYPES
from engine.pipeline import Engine
from tests.support.build import E_11, balanced, phasors, starter, us

KIND = ALARM_TYPES["neutral_shift"]


def states(steps, kind=KIND):
    register, seen = Register(), []
    for step in steps.split():
        if step == "raise":
            register.raise_alarm(kind, kind.settings(), "B", "text", 0)
        elif step == "clear":
            register.clear(kind.code, "B", 0)
        elif step.isdigit():
            register.end_shelving(int(step))
        else:
            register.act(kind.code, "B", step, 0, shelve_for_us=10)
        seen.append(register.alarms[kind.code, "B"].state)
    return " ".join(seen[1:])


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ("raise acknowledge clear", "acknowledged normal"),
        ("raise clear acknowledge", "returned_unacknowledged normal"),
        ("raise acknowledge clear raise", "acknowledged normal unacknowledged"),
        ("raise acknowledge shelve 9 10", "acknowledged shelved shelved unacknowledged"),
        ("raise shelve clear raise clear unshelve", "shelved shelved shelved shelved normal"),
        ("raise remove_from_service clear raise return_to_service", "out_of_service " * 3 + "unacknowledged"),
        ("raise acknowledge unshelve return_to_service", "acknowledged acknowledged acknowledged"),
    ],
)
def test_transitions(steps, expected):
    assert states(steps) == expected


def test_a_latched_alarm_ends_when_it_is_acknowledged():
    assert states("raise acknowledge", replace(KIND, latched=True)) == "normal"


def test_an_alarm_that_was_never_raised_cannot_be_acted_on():
    with pytest.raises(UnknownAlarm, match="no alarm neutral_shift"):
        states("acknowledge")


def test_an_on_delay_goes_on_over_a_restart_without_the_time_of_the_outage():
    site, saved, raised_s = starter(), {}, []
    for start_s in (0, 100):
        engine, feeds = Engine(site), Feeds(site)
        engine.restore({key: json.loads(json.dumps(value)) for key, value in saved.items()}, [], [], us(start_s))
        for at_s in range(start_s, start_s + 20):
            payload = json.dumps(phasors(at_s, balanced(0.8 * E_11), balanced(100))).encode()
            inputs = feeds.decode([Message("grid/phasors/T1-LV", payload, us(at_s))], us(at_s))
            raised_s += [(c.time_us - us(0)) / 1e6 for c in engine.step(inputs, us(at_s)).alarm_changes]
        saved = engine.saved_state()
    (at_s,) = raised_s
    assert 110 <= at_s <= 115
