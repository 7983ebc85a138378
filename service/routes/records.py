"""Disturbance records."""

import asyncio
from datetime import datetime
from pathlib import PureWindowsPath
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import BaseModel, Field

from adapters.comtrade import limits
from adapters.comtrade.files import unpacked
from adapters.documents import Document
from adapters.store.database import StoreError
from adapters.store.records import record_page, stored_record
from config.errors import UserError
from service.monitor import Monitor
from service.records.desk import desk_of
from service.routes.parameters import Cursor, Error, Limit, errors, files, gives, key_of, paged

_BODY = {"required": True, "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
_PATIENCE_S = 60.0


class Record(BaseModel):
    digest: str
    name: str
    status: Literal["waiting", "added", "no_incident", "failed"]
    incident: str | None
    start: datetime
    truncated: bool
    notes: list[str]
    bays: list[dict[str, Any]] = Field(description="Each with its channels, its terminal and what it saw")
    bits: list[dict[str, Any]] = Field(description="The digital channels that changed")


class Records(BaseModel):
    records: list[Record]
    next: str | None = Field(description="The `cursor` of the next page; null on the last")


class Uploaded(BaseModel):
    records: list[Record]
    refused: list[str] = Field(description="Why each other record of a zip was not taken")


def routes(monitor: Monitor) -> APIRouter:
    router = APIRouter(tags=["records"])
    # Each upload is held in memory.
    at_once = asyncio.Semaphore(2)
    answers = gives(Uploaded, 400, 413, status=201)
    answers["responses"] |= {200: {"model": Uploaded, "description": "It was already stored"}}
    answers["responses"] |= {408: {"model": Error, "description": "The body stopped coming"}}

    @router.get("/records", **gives(Records))
    def records(incident: str | None = None, limit: Limit = 100, cursor: Cursor = None) -> Document:
        """The last to arrive first."""
        return paged("records", record_page(monitor.reader, incident, limit, key_of(cursor, int, str)))

    @router.get("/records/{digest}/files", response_class=Response, responses=files("application/zip") | errors(404))
    def record_files(digest: str) -> Response:
        """As they were taken, in a zip."""
        if not (stored := stored_record(monitor.reader, digest)):
            raise HTTPException(404, f"there is no record {digest!r}")
        headers = {"Content-Disposition": f'attachment; filename="record-{stored.files.digest}.zip"'}
        return Response(stored.files.zipped(), media_type="application/zip", headers=headers)

    @router.post("/records", openapi_extra={"requestBody": _BODY}, **answers)
    async def upload(
        request: Request,
        response: Response,
        name: Annotated[str, Query(max_length=200, description="The file's name")] = "upload.cff",
    ) -> Document:
        """A .cff, or a zip of records. They are stored before this answers."""
        taken, refused = [], []
        async with at_once:
            body = await _body(request)
            try:
                found = await asyncio.to_thread(unpacked, PureWindowsPath(name).name or "upload.cff", body)
            except UserError as error:
                raise HTTPException(400, f"{name}: {error}") from None
            for one in found:
                try:
                    taken.append(await desk_of(monitor).take(one))
                except StoreError:
                    raise
                except UserError as error:
                    refused.append(str(error))
        if not taken:
            raise HTTPException(400, "; ".join(refused))
        response.status_code = 201 if any(new for _, new in taken) else 200
        return {"records": [document for document, _ in taken], "refused": refused}

    return router


async def _body(request: Request) -> bytes:
    too_large = HTTPException(413, f"a record may have up to {limits.FILE_BYTES // limits.MIB} MiB")
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limits.FILE_BYTES:
        raise too_large
    body, chunks = bytearray(), request.stream()
    try:
        while chunk := await asyncio.wait_for(anext(chunks, b""), _PATIENCE_S):
            body += chunk
            if len(body) > limits.FILE_BYTES:
                raise too_large
    except TimeoutError:
        raise HTTPException(408, f"nothing of the body came for {_PATIENCE_S:g} s") from None
    return bytes(body)
