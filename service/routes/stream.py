"""The stream of server-sent events."""

import time
from collections.abc import AsyncIterator

from fastapi import APIRouter, HTTPException, Request
from sse_starlette import EventSourceResponse
from starlette.responses import Response

from adapters.message import wall_clock_us
from engine.basics.clock import rfc3339
from service.broadcast import Broadcast, message
from service.guard.gate import Gate
from service.monitor import Monitor
from service.routes.parameters import files

_HEARTBEAT_S = 2
_MOST_CLIENTS = 200
_RECONNECT = b"retry: 1000\n"


def routes(monitor: Monitor, gate: Gate, broadcast: Broadcast) -> APIRouter:
    router = APIRouter(tags=["stream"])

    def heartbeat() -> bytes:
        problems = monitor.problems()
        return message("heartbeat", {"time": rfc3339(wall_clock_us()), "ready": not problems, "problems": problems})

    async def messages(request: Request) -> AsyncIterator[bytes]:
        with broadcast.client() as client:
            yield heartbeat().removesuffix(b"\n") + _RECONNECT + b"\n"
            due_s = time.monotonic() + _HEARTBEAT_S
            while not broadcast.closed:
                queued = await client.take(due_s - time.monotonic())
                if time.monotonic() >= due_s:
                    # A stream must not outlive the login that opened it.
                    gate.refresh()
                    if gate.caller(request) is None:
                        return
                    queued, due_s = queued + heartbeat(), time.monotonic() + _HEARTBEAT_S
                if queued:
                    yield queued

    @router.get("/stream", response_class=Response, responses=files("text/event-stream"))
    async def stream(request: Request) -> Response:
        """Sends `alarm`, `incident`, `event` and `review` with their documents, and a `heartbeat` every 2 s.

        Nothing is replayed: load the lists after the first heartbeat of a connection, and again after a `reset`.
        """
        if len(broadcast.clients) >= _MOST_CLIENTS:
            raise HTTPException(503, f"{_MOST_CLIENTS} streams are open already", {"Retry-After": "10"})
        return EventSourceResponse(messages(request))

    return router
