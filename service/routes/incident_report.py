"""An incident's charts, and its report."""

import json
import re
import threading
from functools import lru_cache

from fastapi import APIRouter
from fastapi.responses import HTMLResponse

from adapters.documents import Document
from adapters.store.records import stored_waveforms
from service.incident_report.page import page_of
from service.incident_report.stored import stored_revision
from service.incident_report.view import View, incident_view
from service.monitor import Monitor
from service.routes.parameters import no_incident

_UNKNOWN: dict[int | str, Document] = {404: {"description": "There is no such incident"}}


def routes(monitor: Monitor) -> APIRouter:
    """These are no coroutines, so they run in threads, beside the engine's steps."""
    router, reader = APIRouter(), monitor.reader
    # One at a time: however many pages ask at once, they take no more from the engine than one does.
    turn = threading.Lock()

    @lru_cache(maxsize=8)
    def built(name: str, _version: str) -> tuple[str | None, View]:
        if not (found := stored_revision(reader, name, monitor.engine.site)):
            raise no_incident(name)
        site, revision = found
        return site.name, incident_view(site, revision, stored_waveforms(reader, name))

    def view_of(name: str) -> tuple[str | None, View]:
        if not (document := reader.incident(name)):
            raise no_incident(name)
        # A review or a record changes the page without making a new revision.
        records = reader.rows("SELECT digest FROM records WHERE incident = ?", name)
        with turn:
            return built(name, json.dumps([document, records]))

    @router.get("/incidents/{name}/view", responses=_UNKNOWN)
    def incident_page(name: str) -> Document:
        """The incident as an HTML fragment, and plotly figures by the id of the element that each goes in."""
        _, view = view_of(name)
        return {"html": view.html, "charts": view.charts}

    @router.get("/incidents/{name}/report.html", response_class=HTMLResponse, responses=_UNKNOWN)
    def incident_report(name: str) -> HTMLResponse:
        """The incident as one self-contained file."""
        site_name, view = view_of(name)
        file_name = re.sub(r"[^A-Za-z0-9._-]", "_", f"incident-{name}.html")
        headers = {"Content-Disposition": f'attachment; filename="{file_name}"'}
        return HTMLResponse(page_of(site_name, [view]), headers=headers)

    return router
