"""The alarm list, the operator's actions, and their log."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field

from adapters.documents import Document, alarm_document
from adapters.store.reader import Page
from engine.alarms.register import Action, UnknownAlarm
from engine.alarms.types import Priority
from service.access import Who
from service.monitor import Monitor
from service.routes import schemas
from service.routes.parameters import By, Cursor, Limit, Note, Period, gives, key_of, paged


class AlarmRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    by: By = None
    note: Note = None
    for_s: float = Field(3600, gt=0, le=30 * 86400, description="How long to shelve for")


def routes(monitor: Monitor) -> APIRouter:
    router = APIRouter(tags=["alarms"])

    @router.get("/alarms", **gives(schemas.Alarms))
    async def alarms_not_normal(
        state: Annotated[list[schemas.AlarmState] | None, Query(description="Absent: all but `normal`")] = None,
        priority: Annotated[list[Priority] | None, Query()] = None,
        code: str | None = None,
        asset: str | None = None,
        incident: str | None = None,
        text: Annotated[str | None, Query(description="Words in the code, asset or message, in any case")] = None,
        limit: Annotated[int | None, Query(ge=1, le=10_000, description="Absent: all")] = None,
        cursor: Cursor = None,
    ) -> Document:
        """Oldest first."""
        after, words = key_of(cursor, int, str, str), (text or "").casefold().split()
        async with monitor.settled:
            alarms = list(monitor.engine.register.alarms.values())
        chosen = {
            (alarm.raised_us, alarm.code, alarm.asset): alarm
            for alarm in alarms
            if (alarm.state in state if state else alarm.state != "normal")
            and (not priority or alarm.priority in priority)
            and code in (None, alarm.code)
            and asset in (None, alarm.asset)
            and incident in (None, alarm.group)
            and all(word in f"{alarm.code} {alarm.asset} {alarm.message}".casefold() for word in words)
        }
        keys = sorted(key for key in chosen if after is None or after < key)
        last = keys[limit - 1] if limit and len(keys) > limit else None
        return paged("alarms", Page([alarm_document(chosen[key]) for key in keys[:limit]], last))

    @router.post("/alarms/{code}/{asset}/{action}", **gives(schemas.Alarm, 404))
    async def act_on_alarm(
        code: str, asset: str, action: Action, caller: Who, body: AlarmRequest | None = None
    ) -> Document:
        body = body or AlarmRequest()
        try:
            alarm = await monitor.act(code, asset, action, caller.signature(body.by), body.note, body.for_s)
        except UnknownAlarm as error:
            raise HTTPException(404, str(error)) from None
        return alarm_document(alarm)

    @router.get("/alarm-log", **gives(schemas.AlarmLog))
    def alarm_log(
        period: Period, code: str | None = None, asset: str | None = None, limit: Limit = 200, cursor: Cursor = None
    ) -> Document:
        """Who did what to which alarm, newest first."""
        return paged("entries", monitor.reader.alarm_log_page(*period, limit, key_of(cursor, int), code, asset))

    return router
