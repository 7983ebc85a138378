"""The alarms that the running service raises on itself."""

from collections.abc import Mapping

from config.base import NotNegative
from config.site import Site
from engine.alarms.register import Register
from engine.alarms.types import AlarmType, Priority, TimedSettings
from engine.basics.clock import to_us


class _Brief(TimedSettings):
    priority: Priority = "high"
    on_delay_s: NotNegative = 5


class _Patient(TimedSettings):
    on_delay_s: NotNegative = 30


class _Lingering(TimedSettings):
    priority: Priority = "high"
    off_delay_s: NotNegative = 30


BROKER_LOST = AlarmType(
    "broker_lost",
    ("service",),
    _Brief,
    meaning="The broker is down, refuses the service, or has stopped answering.",
    needs="Nothing",
    action="Check the broker and the network. Tripwatch sees nothing meanwhile.",
)
STORE_FAILURE = AlarmType(
    "store_failure",
    ("service",),
    _Brief,
    meaning="The data folder is nearly full, or cannot be written.",
    needs="Nothing",
    action="Free some space, or mend what the message names. Do not stop the service first.",
)
OUTPUT_FAILURE = AlarmType(
    "output_failure",
    ("service",),
    _Patient,
    meaning="InfluxDB, Alertmanager or the webhook takes nothing. The asset says which.",
    needs="Nothing",
    action="Check that server. What it is owed waits in the outbox.",
)
PHASORS_SHED = AlarmType(
    "phasors_shed",
    ("service",),
    _Lingering,
    meaning="Phasors come faster than the service can take them, and some were dropped.",
    needs="Nothing",
    action="Send frames in arrays or as C37.118, or give the service more workers. Nobody is blamed across a gap.",
)
SHARD_LOST = AlarmType(
    "shard_lost",
    ("service",),
    _Lingering,
    meaning="A Ray actor has died, hangs or cannot hear its phasors. The asset says which.",
    needs="`--workers` or `--ray`",
    action="Ray restarts one that died. If it stays away, check its node. Nobody is blamed across its gap.",
)
SITE_REFUSED = AlarmType(
    "site_refused",
    ("service",),
    TimedSettings,
    meaning="The site file could not be reloaded, so the old one is still in use.",
    needs="Nothing",
    action="Run `tripwatch check`, mend the file, and reload. A restart would fail on it.",
)
ANALYSIS_FAILED = AlarmType(
    "analysis_failed",
    ("service",),
    _Lingering,
    meaning="A defect or a lost worker kept Tripwatch from analysing a disturbance, so a verdict may be missing.",
    needs="Nothing",
    action="Look at the stored events, and report the error in the log.",
)
DEVICE_CHATTER = AlarmType(
    "device_chatter",
    ("relay", "breaker", "switch", "fpi"),
    TimedSettings,
    meaning="A device's signals change so often that most of its events are only counted.",
    needs="Its events",
    action="Look for a loose contact, or a setting at the edge of the load. It cannot be judged meanwhile.",
)
OWN_ALARMS = (
    BROKER_LOST,
    STORE_FAILURE,
    OUTPUT_FAILURE,
    PHASORS_SHED,
    SHARD_LOST,
    SITE_REFUSED,
    ANALYSIS_FAILED,
    DEVICE_CHATTER,
)
_BY_CODE: dict[str, AlarmType[TimedSettings]] = {kind.code: kind for kind in OWN_ALARMS}


class OwnAlarms:
    def __init__(self, site: Site, register: Register) -> None:
        self._site, self._register = site, register
        self._active = {key for key, alarm in register.alarms.items() if alarm.code in _BY_CODE and alarm.active}
        # Since when each condition has differed from its alarm.
        self._since_us: dict[tuple[str, str], int] = {}

    def step(self, troubles: Mapping[tuple[str, str], str], now_us: int) -> None:
        """`troubles` holds a message for each code and asset whose condition stands."""
        self._since_us = {key: self._since_us.get(key, now_us) for key in self._active ^ troubles.keys()}
        for key, since_us in list(self._since_us.items()):
            kind, asset = _BY_CODE[key[0]], key[1]
            settings = kind.settings_for(self._site, [asset])[0]
            if now_us - since_us < to_us(settings.on_delay_s if key in troubles else settings.off_delay_s):
                continue
            self._active ^= {key}
            del self._since_us[key]
            if key in troubles:
                self._register.raise_alarm(kind, settings, asset, troubles[key], now_us)
            else:
                self._register.clear(*key, now_us)
