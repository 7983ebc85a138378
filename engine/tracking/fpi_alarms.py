"""The alarms that fault passage indicators give rise to."""

from engine.alarms.types import AlarmSettings, AlarmType, Priority


class MaintenanceSettings(AlarmSettings):
    priority: Priority = "low"


FPI_MAINTENANCE = AlarmType(
    "fpi_maintenance",
    ("fpi",),
    MaintenanceSettings,
    meaning="The FPI is often wrong, or is still lit after its timer should have reset it.",
    needs="Its FltInd events",
    action="Check its battery, its reset, and that the cable's earth lead passes back through the sensor.",
)

FPI_WITHOUT_TRIP = AlarmType(
    "fpi_without_trip",
    ("fpi",),
    AlarmSettings,
    meaning="The FPI lit and nothing tripped: a blown fuse, a passing fault or a false pickup.",
    needs="Its FltInd events",
    action="Check the fuses beyond it, and watch the cable for a fault that is starting.",
    latched=True,
)
