"""Every kind of alarm, by its code."""

from engine.alarms.own import OWN_ALARMS
from engine.alarms.types import AlarmSettings, AlarmType
from engine.checks import CHECKS
from engine.incidents.alarms import INCIDENT_ALARMS
from engine.incidents.trip_alarms import PROTECTION_TRIP
from engine.rings.alarms import FPI_MAINTENANCE, FPI_WITHOUT_TRIP

ALARM_TYPES: dict[str, AlarmType[AlarmSettings]] = {
    kind.code: kind
    for kind in (
        *(check.alarm for check in CHECKS),
        PROTECTION_TRIP,
        *INCIDENT_ALARMS,
        FPI_WITHOUT_TRIP,
        FPI_MAINTENANCE,
        *OWN_ALARMS,
    )
}
