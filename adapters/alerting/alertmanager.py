"""Alarms as Alertmanager's alerts. It resolves those that are not repeated, and keeps none over its own restart."""

import json
from collections.abc import Iterable

from adapters.alerting.links import link
from adapters.alerting.post import Poster
from adapters.documents import Document
from config.settings import Settings
from engine.alarms.register import Alarm, AlarmChange
from engine.basics.clock import rfc3339
from engine.catalogue import ALARM_TYPES

_SEVERITY = {"high": "critical", "medium": "warning", "low": "info"}


def _fires(alarm: Alarm) -> bool:
    return alarm.state in ("unacknowledged", "acknowledged")


class Alertmanager:
    def __init__(self, settings: Settings, base_url: str, site: str, alarms: Iterable[Alarm]) -> None:
        password = settings.alertmanager_password.get_secret_value() if settings.alertmanager_password else ""
        login = (settings.alertmanager_username, password) if settings.alertmanager_username else None
        url = f"{(settings.alertmanager_url or '').rstrip('/')}/api/v2/alerts"
        self._poster, self._base_url, self._site = Poster(url, settings.alerting_ca, login=login), base_url, site
        self._firing = {(alarm.code, alarm.asset): alarm for alarm in alarms if _fires(alarm)}

    async def send(self, alerts: list[str]) -> None:
        await self._poster.post(f"[{','.join(alerts)}]")

    def standing(self, now_us: int) -> list[str]:
        return [self._alert(alarm, now_us) for alarm in self._firing.values()]

    def news(self, changes: list[AlarmChange], now_us: int) -> list[str]:
        alerts = []
        for key, alarm in {(c.alarm.code, c.alarm.asset): c.alarm for c in changes}.items():
            before = self._firing.pop(key, None)
            # The labels are an alert's identity, so other labels make another alert.
            if before and not (_fires(alarm) and self._labels(before) == self._labels(alarm)):
                alerts.append(self._alert(before, now_us, resolved=True))
            if _fires(alarm):
                self._firing[key] = alarm
                alerts.append(self._alert(alarm, now_us))
        return alerts

    def _labels(self, alarm: Alarm) -> dict[str, str]:
        labels = {"alertname": alarm.code, "asset": alarm.asset, "severity": _SEVERITY[alarm.priority]}
        return labels | {"site": self._site} | ({"incident": alarm.group} if alarm.group else {})

    def _alert(self, alarm: Alarm, now_us: int, resolved: bool = False) -> str:
        action = ALARM_TYPES[alarm.code].action if alarm.code in ALARM_TYPES else ""
        alert: Document = {
            "labels": self._labels(alarm),
            "annotations": {"summary": alarm.message, "description": action, "state": alarm.state},
            # A device's clock may be ahead.
            "startsAt": rfc3339(min(alarm.raised_us, now_us)),
            "generatorURL": link(self._base_url, alarm.group),
        }
        return json.dumps(alert | ({"endsAt": rfc3339(now_us)} if resolved else {}))
