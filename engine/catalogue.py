"""Every kind of alarm, by its code."""

from engine.alarms.own import OWN_ALARMS
from engine.alarms.types import AlarmSettings, AlarmType
from engine.plant.checks import CHECKS
from engine.reports.alarms import INCIDENT_ALARMS
from engine.tracking.fpi_alarms import FPI_MAINTENANCE, FPI_WITHOUT_TRIP
from engine.tracking.relay_alarms import RELAY_ALARM
from engine.tracking.trip_alarms import PROTECTION_TRIP

ALARM_TYPES: dict[str, AlarmType[AlarmSettings]] = {
    kind.code: kind
    for kind in (
        *(check.alarm for check in CHECKS),
        PROTECTION_TRIP,
        RELAY_ALARM,
        *INCIDENT_ALARMS,
        FPI_WITHOUT_TRIP,
        FPI_MAINTENANCE,
        *OWN_ALARMS,
    )
}
