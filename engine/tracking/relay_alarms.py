"""The alarm of an element that trips nothing."""

from engine.alarms.register import Register
from engine.alarms.types import AlarmSettings, AlarmType
from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.network.model import Network

RELAY_ALARM = AlarmType(
    "relay_alarm",
    ("relay",),
    AlarmSettings,
    meaning="An element that is set to alarm, and not to trip, has operated. It stands until the element resets.",
    needs="`alarm_only` on the element, and its Op events",
    action="Look at what the element watches, before its trip stage is reached.",
)


def announce_alarm_stage(network: Network, log: EventLog, register: Register, event: Event) -> None:
    relay, before = network.site.relay[event.device], register.alarms.get((RELAY_ALARM.code, event.device))
    states = (log.state(relay.id, f"{name}.Op") for name in relay.element_ids)
    operated = ", ".join(s.signal.removesuffix(".Op") for s in states if s and s.value and network.only_alarms(s, log))
    message = f"{operated} of {relay.id} has operated. It is set to alarm, and trips nothing."
    if not operated:
        register.clear(RELAY_ALARM.code, relay.id, event.time_us)
    elif before and before.active:
        register.amend(RELAY_ALARM.code, relay.id, message=message)
    else:
        settings = RELAY_ALARM.settings_for(network.site, [relay.id])[0]
        register.raise_alarm(RELAY_ALARM, settings, relay.id, message, event.time_us)
