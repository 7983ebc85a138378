"""A record follows its incident through the revisions that the live engine gives it."""

import asyncio
from contextlib import closing
from dataclasses import replace

import pytest

from adapters.comtrade.files import unpacked
from adapters.store.records import record_page
from adapters.store.writer import StoreWriter
from config.settings import Settings
from engine.catalogue import ALARM_TYPES
from engine.reports.alarms import Raised
from service.monitor import Monitor
from service.records.desk import desk_of
from tests.service.records.test_verdicts import STATED, at_a, overreach, site_with
from tests.service.records.test_with_streams import live
from tests.support.story import verdicts


class Service:
    """A real monitor and store, given the revisions of one live incident by hand."""

    def __init__(self, monitor, story):
        self.monitor, self.desk, self.site = monitor, desk_of(monitor), story.site
        self.revision, self.files = live(story, measured=[]), unpacked("a.cff", at_a(story).cff())[0]

    async def revise(self, name, status):
        document = self.revision.document | {"id": name, "status": status}
        # The live engine takes back only the alarms that it raised itself.
        own = [alarm for alarm in self.monitor.reader.alarms() if alarm.incident == name]
        kept = [Raised(ALARM_TYPES[alarm.code], alarm.asset, alarm.message, alarm.raised_us) for alarm in own]
        await self.monitor.adopt(replace(self.revision, document=document), kept, self.site)

    async def state(self):
        """The record's status and incident, the verdicts that stand, and the incidents of the active alarms."""
        for _ in range(2):
            await self.desk.catch_up()
        reader = self.monitor.reader
        (record,) = record_page(reader, None, 10).items
        standing = [(i["id"], verdicts({"incidents": [i]})["21-A"].split()[0]) for i in reader.incidents(0, 2**62, -1)]
        alarmed = [alarm.incident for alarm in self.monitor.engine.register.alarms.values() if alarm.active]
        return record["status"], record["incident"], standing, alarmed


@pytest.fixture
def service(tmp_path):
    story, settings = overreach(site_with(STATED)), Settings(broker="mqtt://127.0.0.1:1", data=tmp_path)
    with closing(StoreWriter(tmp_path)) as store, closing(Monitor(story.site, settings, store)) as monitor:
        yield Service(monitor, story)


def added_to(name):
    return "added", name, [(name, "unnecessary_trip")], [name]


@pytest.mark.parametrize("withdrawn", [False, True])
def test_a_record_waits_for_a_provisional_incident(service, withdrawn):
    async def run():
        await service.revise("first", "provisional")
        await service.desk.take(service.files)
        assert await service.state() == ("waiting", None, [("first", "undetermined")], [])
        if withdrawn:
            await service.revise("first", "withdrawn")
        await service.revise(name := "second" if withdrawn else "first", "final")
        assert await service.state() == added_to(name)

    asyncio.run(run())


def test_a_withdrawn_incidents_record_moves_to_the_one_that_replaced_it(service):
    async def run():
        await service.revise("first", "final")
        await service.desk.take(service.files)
        assert await service.state() == added_to("first")
        await service.revise("first", "withdrawn")
        await service.desk.catch_up()
        assert not any(alarm.active for alarm in service.monitor.engine.register.alarms.values())
        await service.revise("second", "final")
        assert await service.state() == added_to("second")
        assert service.monitor.reader.incident("first")["status"] == "withdrawn"

    asyncio.run(run())
