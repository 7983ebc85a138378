"""Takes the service's records in, and sees each through to an incident."""

import asyncio
import logging
from collections import Counter
from functools import partial
from weakref import WeakKeyDictionary

from adapters.comtrade.files import Files
from adapters.documents import Document
from adapters.message import wall_clock_us
from adapters.store import records as store
from adapters.store.database import StoreError
from config.errors import UserError
from engine.basics.clock import to_us
from engine.basics.inputs import Rejection
from engine.reports.alarms import take_over_alarms
from engine.reports.record_document import record_document
from service.monitor import Monitor
from service.records.merging import Outcome, Wait, merged, outcome_of, placed_study

log = logging.getLogger(__name__)

# For the live engine to make an incident of a fault that has just happened, and for one to become final.
_NEW_INCIDENT_US, _FINAL_US = to_us(5), to_us(300)
_MOST_RECORDS = 1000
_DESKS: "WeakKeyDictionary[Monitor, Desk]" = WeakKeyDictionary()


class Truncated(UserError):
    pass


def desk_of(monitor: Monitor) -> "Desk":
    if monitor not in _DESKS:
        _DESKS[monitor] = Desk(monitor)
    return _DESKS[monitor]


class Desk:
    """One record at a time, so that a flood of them takes one thread and one record's memory."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._reader = monitor, monitor.reader
        self._turn = asyncio.Lock()
        # By digest: what each has waited for, and until when it waits for the last of them.
        self._waiting: dict[str, tuple[list[Wait], int]] = {}
        self._revised: set[str] = set()
        monitor.listeners.append(self._heard)

    async def take(self, files: Files, whole_only: bool = False) -> tuple[Document, bool]:
        """Stores the record before it returns its document, and whether it was new. A bad one raises UserError."""
        async with self._turn:
            if known := await asyncio.to_thread(store.record_document, self._reader, files.digest):
                return known, False
            site = self._monitor.engine.site
            study = await asyncio.to_thread(placed_study, store.StoredRecord(files, {}), site)
            if whole_only and study.record.truncated:
                raise Truncated(f"{files.name}: the record is truncated")
            body = await asyncio.to_thread(record_document, study) | {"status": "waiting", "incident": None}
            zipped, now_us = await asyncio.to_thread(files.zipped), wall_clock_us()
            await self._monitor.transact(
                lambda database: store.add_record(database, files, zipped, study, body, now_us)
            )
            self._waiting[files.digest] = [], 0
            await self._settle(files.digest)
            return await asyncio.to_thread(store.record_document, self._reader, files.digest) or body, True

    async def resume(self) -> None:
        """Takes up what was waiting when the service last stopped."""
        for digest in await asyncio.to_thread(store.waiting_records, self._reader):
            self._waiting.setdefault(digest, ([], 0))

    async def catch_up(self) -> None:
        async with self._turn:
            for digest, (waited, until_us) in list(self._waiting.items()):
                if wall_clock_us() >= until_us or await asyncio.to_thread(self._is_over, waited[-1]):
                    await self._settle(digest)
            for name in list(self._revised):
                self._revised.discard(name)
                try:
                    await self._merge_again(name)
                except StoreError:
                    self._revised.add(name)
                    raise
                except Exception:
                    log.exception("the records of incident %r could not be added to it again", name)

    def reject(self, source: str, why: str, reason: str = "malformed") -> None:
        self._monitor.rejections.add([Rejection(reason, source, why, wall_clock_us())], Counter())

    def _heard(self, kind: str, document: Document) -> None:
        if kind == "incident" and document["status"] != "provisional" and "records" not in document:
            self._revised.add(document["id"])

    def _is_over(self, wait: Wait) -> bool:
        incident = self._reader.incident(wait.incident) if wait.incident else None
        return wait.incident is not None and (incident is None or incident["status"] != "provisional")

    async def _settle(self, digest: str) -> None:
        waited, _ = self._waiting[digest]
        if stored := await asyncio.to_thread(store.stored_record, self._reader, digest):
            try:
                site, now_us = self._monitor.engine.site, wall_clock_us()
                outcome = await asyncio.to_thread(outcome_of, self._reader, site, stored, now_us, waited)
                if isinstance(outcome, Wait):
                    self._waiting[digest] = (
                        [*waited, outcome],
                        now_us + (_FINAL_US if outcome.incident else _NEW_INCIDENT_US),
                    )
                    return
                if not await self._hand_over(outcome):
                    self._waiting[digest] = waited, 0
                    return
            except StoreError:
                raise
            except Exception as error:
                # Its files stay in the store, and it must not be tried again at every start.
                log.error("the record %r could not be analysed", stored.files.name, exc_info=error)
                self.reject(stored.files.name, f"it could not be analysed: {error}", "analysis_failed")
                await self._monitor.transact(partial(store.revise_record, body=stored.document | {"status": "failed"}))
        del self._waiting[digest]

    async def _merge_again(self, name: str) -> None:
        records = (await asyncio.to_thread(store.record_page, self._reader, name, _MOST_RECORDS)).items
        incident = await asyncio.to_thread(self._reader.incident, name) if records else None
        if incident and incident["status"] == "withdrawn":
            # The live engine takes back only its own alarms, and not those that the records led to.
            async with self._monitor.settled:
                engine = self._monitor.engine
                take_over_alarms(engine.register, name, [], engine.site, wall_clock_us())
            for record in records:
                body = record | {"status": "waiting", "incident": None}
                await self._monitor.transact(partial(store.revise_record, body=body))
                self._waiting[record["digest"]] = [], 0
        elif incident and incident["status"] == "final" and "records" not in incident:
            await self._hand_over(await asyncio.to_thread(merged, self._reader, self._monitor.engine.site, name))

    async def _hand_over(self, outcome: Outcome) -> bool:
        """False if the live engine has revised the incident meanwhile."""
        if basis := outcome.basis:
            present = await asyncio.to_thread(self._reader.incident, basis["id"])
            if not present or present["revision"] != basis["revision"]:
                return False
        # The incident first: after a crash in between, the record is still waiting and is added again.
        for revision, alarms in outcome.incidents:
            await self._monitor.adopt(revision, alarms, outcome.site)
        for study, body in outcome.records.items():
            await self._monitor.transact(partial(store.revise_record, body=body, study=study))
        return True
