"""Everything that is told of results once they are stored."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from adapters.alerting.alertmanager import Alertmanager
from adapters.alerting.webhook import Webhook
from adapters.documents import Document, alarm_document, event_document
from adapters.influx import InfluxWriter
from adapters.message import wall_clock_us
from adapters.mqtt.publisher import Publisher
from adapters.outbox import Outbox
from config.settings import Settings
from engine.alarms.register import Alarm, AlarmChange
from engine.pipeline import Results
from engine.tracking.trip_alarms import awaits_incident

log = logging.getLogger(__name__)

_ALERTS_PER_POST = 200


class Owed(NamedTuple):
    """An outbox entry. It is stored with the alarm that it tells of, so that no crash can part them."""

    outbox: str
    id: int
    items: list[str]


class Outputs:
    def __init__(self, settings: Settings, base_url: str, site: str, alarms: Callable[[], Iterable[Alarm]]) -> None:
        self._alarms = alarms
        self.listeners: list[Callable[[str, Document], None]] = []
        self.publisher = Publisher(settings, self._standing_alarms)
        self.influx = InfluxWriter(settings) if settings.influx_url else None
        self._alertmanager = Alertmanager(settings, base_url, site, alarms()) if settings.alertmanager_url else None
        self._webhook = Webhook(settings, base_url, site) if settings.webhook_url else None
        senders: dict[str, Callable[[list[str]], Awaitable[None]] | None] = {
            "alertmanager": self._alertmanager.send if self._alertmanager else None,
            "webhook": self._webhook.send if self._webhook else None,
        }
        limit_bytes = round(settings.outbox_mib * (1 << 20))
        self.outboxes = {name: Outbox(name, settings.data, limit_bytes, send) for name, send in senders.items() if send}
        self.outboxes |= {"influx": self.influx.outbox} if self.influx else {}
        self._logged: dict[str, tuple[str, str]] = {}

    def owed(self, results: Results) -> list[Owed]:
        now_us, changes = wall_clock_us(), list(_worth_paging(results.alarm_changes))
        batches: list[tuple[str, list[str]]] = []
        if self._alertmanager and changes:
            batches += [("alertmanager", alerts) for alerts in _in_posts(self._alertmanager.news(changes, now_us))]
        if self._webhook and (changes or results.incidents):
            incidents = [revision.document for revision in results.incidents]
            batches += [("webhook", [message]) for message in self._webhook.news(changes, incidents, now_us)]
        first_id = max([now_us, *(outbox.newest_id + 1 for outbox in self.outboxes.values())])
        return [Owed(name, number, items) for number, (name, items) in enumerate(batches, first_id)]

    def take_back(self, results: Results, alarms: Mapping[tuple[str, str], Alarm]) -> None:
        """For changes that were undone after `owed` had seen them."""
        if self._alertmanager:
            undone = [replace(c, alarm=alarms[c.alarm.code, c.alarm.asset]) for c in results.alarm_changes]
            self._alertmanager.news(undone, wall_clock_us())

    async def hand_over(self, owed: Iterable[Owed]) -> None:
        for name, entry_id, items in (owed := [entry for entry in owed if entry.outbox in self.outboxes]):
            self.outboxes[name].add(items, entry_id)
        await asyncio.gather(*(self.outboxes[name].save() for name in {entry.outbox for entry in owed}))

    def repeat_alerts(self) -> None:
        """Not behind a backlog, which would then grow with every repeat."""
        if self._alertmanager and not (outbox := self.outboxes["alertmanager"]).behind:
            for alerts in _in_posts(self._alertmanager.standing(wall_clock_us())):
                outbox.add(alerts)

    def tell(self, kind: str, document: Document) -> None:
        for listener in self.listeners:
            listener(kind, document)

    def announce(self, results: Results, last: bool = False) -> None:
        for event in results.events if self.listeners else ():
            self.tell("event", event_document(event))
        for revision in results.incidents:
            self._announce_incident(revision.document)
        for change in results.alarm_changes:
            alarm, (topic, document) = change.alarm, _alarm_message(change.alarm)
            self.publisher.finding(topic, document, retain=True)
            self.tell("alarm", document)
            if change.action != "amend":
                message = f": {alarm.message}" if change.action == "raise" else ""
                log.info("alarm %s on %s is %s%s", alarm.code, alarm.asset, alarm.state, message)
        if self.influx is not None:
            for table in results.tables:
                self.influx.add_table(table)
            for change in results.alarm_changes:
                self.influx.add_alarm(change)
            self.influx.hand_over(last)

    def _announce_incident(self, incident: Document) -> None:
        name, news = incident["id"], (incident["status"], incident["summary"])
        self.publisher.finding(f"incidents/{name}", incident, retain=False)
        self.tell("incident", incident)
        if self._logged.pop(name, None) != news:
            log.info("incident %s is %s: %s", name, *news)
        if incident["status"] == "provisional":
            self._logged[name] = news

    def _standing_alarms(self) -> Iterator[tuple[str, Document]]:
        return map(_alarm_message, self._alarms())


def _worth_paging(changes: list[AlarmChange]) -> Iterator[AlarmChange]:
    """A trip pages once, when it has its incident: a page is grouped by that, and links to it."""
    for change in changes:
        if change.was and awaits_incident(change.was) and change.alarm.incident:
            yield replace(change, action="raise")
        elif not (change.action == "raise" and awaits_incident(change.alarm)):
            yield change


def _in_posts(alerts: list[str]) -> Iterator[list[str]]:
    return (alerts[start : start + _ALERTS_PER_POST] for start in range(0, len(alerts), _ALERTS_PER_POST))


def _alarm_message(alarm: Alarm) -> tuple[str, Document]:
    return f"alarms/{alarm.code}/{alarm.asset}", alarm_document(alarm)
