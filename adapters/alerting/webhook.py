"""Alarms and final incidents as messages to any URL."""

import json
import uuid
from collections import defaultdict

from adapters.alerting.links import link
from adapters.alerting.post import Poster
from adapters.documents import Document, alarm_document
from config.settings import Settings
from engine.alarms.register import AlarmChange
from engine.basics.clock import rfc3339

_HIDDEN = ("shelved", "suppressed", "out_of_service")
_LINES_OF_TEXT = 20


class Webhook:
    def __init__(self, settings: Settings, base_url: str, site: str) -> None:
        url, token = (secret and secret.get_secret_value() for secret in (settings.webhook_url, settings.webhook_token))
        self._poster = Poster(str(url), settings.alerting_ca, str(token) if token else None)
        self._base_url, self._site = base_url, site

    async def send(self, messages: list[str]) -> None:
        for message in messages:
            await self._poster.post(message)

    def news(self, changes: list[AlarmChange], incidents: list[Document], now_us: int) -> list[str]:
        """One message for each incident, and one for the alarms that have none."""
        decided = {incident["id"]: incident for incident in incidents if incident["status"] != "provisional"}
        grouped: dict[str | None, list[AlarmChange]] = defaultdict(list, {name: [] for name in decided})
        for change in changes:
            if change.alarm.state not in _HIDDEN or change.action in ("shelve", "remove_from_service"):
                grouped[change.alarm.group].append(change)
        return [self._message(name, decided.get(name or ""), own, now_us) for name, own in grouped.items()]

    def _message(self, name: str | None, incident: Document | None, changes: list[AlarmChange], now_us: int) -> str:
        lines = [f"Incident ({incident['status']}): {incident['summary']}"] if incident else []
        for change in changes:
            alarm = change.alarm
            said = alarm.message if change.action in ("raise", "amend") else alarm.state.replace("_", " ")
            lines.append(f"{alarm.code} on {alarm.asset}: {said}")
        if len(lines) > _LINES_OF_TEXT:
            lines[_LINES_OF_TEXT:] = [f"and {len(lines) - _LINES_OF_TEXT} more"]
        url = link(self._base_url, name)
        told = {key: incident[key] for key in ("revision", "status", "time", "summary")} if incident else {}
        message = {
            "id": str(uuid.uuid4()),
            "time": rfc3339(now_us),
            "site": self._site,
            "url": url,
            # Chat servers read markup in angle brackets.
            "text": "\n".join([*lines, url]).replace("<", "\u2039").replace(">", "\u203a"),
            "incident": name and {"id": name, **told},
            "alarms": [alarm_document(c.alarm) | {"action": c.action, "by": c.by, "note": c.note} for c in changes],
        }
        return json.dumps(message)
