"""Every kind of alarm, by its code."""

from engine.alarms.types import AlarmSettings, AlarmType
from engine.checks import CHECKS

ALARM_TYPES: dict[str, AlarmType[AlarmSettings]] = {check.alarm.code: check.alarm for check in CHECKS}
