"""Every kind of alarm, by its code."""

from engine.alarms.types import AlarmSettings, AlarmType
from engine.checks import CHECKS
from engine.incidents.alarms import INCIDENT_ALARMS

ALARM_TYPES: dict[str, AlarmType[AlarmSettings]] = {
    kind.code: kind for kind in (*(check.alarm for check in CHECKS), *INCIDENT_ALARMS)
}
