"""The alarm list, with the states of ISA-18.2."""

from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from engine.alarms.types import AlarmSettings, AlarmType, Priority
from engine.basics.clock import MINUTE_US

Action = Literal["acknowledge", "shelve", "unshelve", "remove_from_service", "return_to_service"]

# An alarm that comes so often within the period stands until it has stayed away for as long.
_FLAPS, _FLAPS_US = 6, 10 * MINUTE_US


class UnknownAlarm(LookupError):
    pass


@dataclass(frozen=True)
class Alarm:
    code: str
    asset: str
    priority: Priority
    message: str
    raised_us: int
    cleared_us: int | None = None
    times_raised: int = 1
    acknowledged: bool = False
    latched: bool = False
    suppressed: bool = False
    shelved_until_us: int | None = None
    out_of_service: bool = False
    # The incident that raised it, or else the one with which its condition began.
    incident: str | None = None
    follows: str | None = None

    @property
    def group(self) -> str | None:
        return self.incident or self.follows

    @property
    def active(self) -> bool:
        return self.cleared_us is None

    @property
    def state(self) -> str:
        if self.out_of_service:
            return "out_of_service"
        if self.suppressed:
            return "suppressed"
        if self.shelved_until_us is not None:
            return "shelved"
        if self.active:
            return "acknowledged" if self.acknowledged else "unacknowledged"
        return "normal" if self.acknowledged else "returned_unacknowledged"


@dataclass(frozen=True)
class AlarmChange:
    alarm: Alarm
    action: str
    time_us: int
    by: str | None = None
    note: str | None = None
    # The alarm as it was before an amendment.
    was: Alarm | None = None


class Register:
    """One entry for each code and asset that has ever been raised."""

    def __init__(self) -> None:
        self.alarms: dict[tuple[str, str], Alarm] = {}
        self._changes: list[AlarmChange] = []
        self._shelved: dict[tuple[str, str], int] = {}
        self._raised_us: dict[tuple[str, str], deque[int]] = defaultdict(lambda: deque(maxlen=_FLAPS))
        # For each flapping alarm whose condition is away: when it may clear, and the time that it went.
        self._resting: dict[tuple[str, str], tuple[int, int]] = {}
        self._now_us = 0

    def restore(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            self._keep(alarm)

    def take_changes(self) -> list[AlarmChange]:
        changes, self._changes = self._changes, []
        return changes

    def just_raised(self) -> list[Alarm]:
        """Among the changes that are yet to be taken."""
        return [change.alarm for change in self._changes if change.action == "raise"]

    def raise_alarm(
        self,
        kind: AlarmType[AlarmSettings],
        settings: AlarmSettings,
        asset: str,
        message: str,
        time_us: int,
        incident: str | None = None,
    ) -> None:
        if self._resting.pop((kind.code, asset), None):
            return
        if not kind.latched:
            self._raised_us[kind.code, asset].append(time_us)
        if self._flaps(kind.code, asset):
            message += " It keeps coming and going, so it stands until it has stayed away for 10 minutes."
        alarm = Alarm(kind.code, asset, settings.priority, message, time_us, latched=kind.latched, incident=incident)
        if before := self.alarms.get((kind.code, asset)):
            alarm = replace(
                alarm,
                times_raised=before.times_raised + 1,
                shelved_until_us=before.shelved_until_us,
                out_of_service=before.out_of_service,
            )
        self._change(alarm, "raise", time_us, suppressed=settings.suppressed)

    def clear(self, code: str, asset: str, time_us: int, note: str | None = None) -> None:
        alarm = self.alarms.get((code, asset))
        if alarm and alarm.active and self._flaps(code, asset):
            self._resting.setdefault((code, asset), (self._now_us + _FLAPS_US, time_us))
        elif alarm and alarm.active:
            # Nobody is asked to acknowledge what came and went while it was hidden.
            acknowledged = alarm.state != "unacknowledged"
            self._change(alarm, "clear", time_us, note=note, cleared_us=time_us, acknowledged=acknowledged)

    def amend(self, code: str, asset: str, **fields: Any) -> None:
        """Corrects the message or the incident, and calls nobody anew."""
        alarm = self.alarms[code, asset]
        untaken = [position for position, change in enumerate(self._changes) if change.alarm is alarm]
        if untaken:
            self._keep(replace(alarm, **fields))
            self._changes[untaken[0]] = replace(self._changes[untaken[0]], alarm=self.alarms[code, asset])
        elif replace(alarm, **fields) != alarm:
            self._change(alarm, "amend", max(self._now_us, alarm.raised_us), **fields)

    def apply_settings(self, code: str, asset: str, settings: AlarmSettings, now_us: int) -> None:
        alarm = self.alarms[code, asset]
        if (alarm.priority, alarm.suppressed) != (settings.priority, settings.suppressed):
            self._change(alarm, "reconfigure", now_us, priority=settings.priority, suppressed=settings.suppressed)

    def act(
        self,
        code: str,
        asset: str,
        action: Action,
        now_us: int,
        by: str | None = None,
        note: str | None = None,
        shelve_for_us: int = 0,
    ) -> Alarm:
        alarm = self.alarms.get((code, asset))
        if alarm is None:
            raise UnknownAlarm(f"no alarm {code} has been raised on {asset}")
        cleared_us = now_us if alarm.latched and alarm.active else alarm.cleared_us
        # An alarm that comes back into view while it stands is announced again.
        shown = {"acknowledged": not alarm.active}
        effects: dict[Action, dict[str, Any]] = {
            "acknowledge": {"acknowledged": True, "cleared_us": cleared_us},
            "shelve": {"shelved_until_us": now_us + shelve_for_us},
            "unshelve": {"shelved_until_us": None, **shown} if alarm.shelved_until_us is not None else {},
            "remove_from_service": {"out_of_service": True},
            "return_to_service": {"out_of_service": False, **shown} if alarm.out_of_service else {},
        }
        if replace(alarm, **effects[action]) != alarm:
            self._change(alarm, action, now_us, by, note, **effects[action])
        return self.alarms[code, asset]

    def end_shelving(self, now_us: int) -> None:
        """Also clears the flapping alarms that have come to rest."""
        self._now_us = now_us
        for key, (until_us, went_us) in list(self._resting.items()):
            if until_us <= now_us:
                del self._resting[key], self._raised_us[key]
                self.clear(*key, went_us)
        for (code, asset), until_us in list(self._shelved.items()):
            if until_us <= now_us:
                self.act(code, asset, "unshelve", until_us, note="The time on the shelf is over.")

    def _flaps(self, code: str, asset: str) -> bool:
        raised_us = self._raised_us.get((code, asset), ())
        return len(raised_us) == _FLAPS and abs(max(raised_us) - min(raised_us)) <= _FLAPS_US

    def _change(
        self, alarm: Alarm, action: str, time_us: int, by: str | None = None, note: str | None = None, **fields: Any
    ) -> None:
        was, alarm = alarm if action == "amend" else None, replace(alarm, **fields)
        self._keep(alarm)
        self._changes.append(AlarmChange(alarm, action, time_us, by, note, was))

    def _keep(self, alarm: Alarm) -> None:
        key = (alarm.code, alarm.asset)
        self.alarms[key] = alarm
        if alarm.shelved_until_us is None:
            self._shelved.pop(key, None)
        else:
            self._shelved[key] = alarm.shelved_until_us
