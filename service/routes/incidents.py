"""Incidents, engineers' reviews of their verdicts, and the fleet's figures."""

import logging
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from adapters.documents import Document
from adapters.message import wall_clock_us
from adapters.store.reader import IncidentFilter
from adapters.store.reviews import NothingToReview, Review, Withdrawn, add_review
from engine.incident import Verdict
from service.access import Who
from service.fleet_report import stored_figures
from service.monitor import Monitor
from service.routes import schemas
from service.routes.parameters import By, Cursor, Limit, Period, errors, files, gives, key_of, no_incident, paged

log = logging.getLogger(__name__)


class ReviewRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    relay: str = Field(max_length=100)
    verdict: Verdict = Field(description="Tripwatch's own to confirm it, another to overrule it")
    cause: str | None = Field(None, max_length=100, description="One of Tripwatch's causes, or your own words")
    note: str | None = Field(None, max_length=4000)
    by: By = None


def routes(monitor: Monitor) -> APIRouter:
    router = APIRouter(tags=["incidents"])

    @router.get("/incidents", **gives(schemas.Incidents))
    def incidents(
        period: Period,
        asset: Annotated[str | None, Query(description="Faulted, a candidate section, or a relay or breaker")] = None,
        relay: str | None = None,
        verdict: Annotated[list[Verdict] | None, Query(description="As reviewed, where there is a review")] = None,
        unreviewed: Annotated[bool, Query(description="Only those with a verdict that nobody has reviewed")] = False,
        limit: Limit = 100,
        cursor: Cursor = None,
    ) -> Document:
        """Newest first. `relay`, `verdict` and `unreviewed` must all fit the same operation."""
        wanted = IncidentFilter(asset, relay, verdict or (), unreviewed)
        return paged("incidents", monitor.reader.incident_page(*period, limit, key_of(cursor, int, str), wanted))

    @router.get("/incidents/{name}", **gives(schemas.WholeIncident, 404))
    def incident(name: str) -> Document:
        if found := monitor.reader.incident(name):
            return found
        raise no_incident(name)

    @router.get("/incidents/{name}/capture", response_class=Response, responses=files("application/gzip") | errors(404))
    def incident_capture(name: str) -> Response:
        """The frames and events that it rests on, for `tripwatch replay`."""
        if capture := monitor.reader.incident_capture(name):
            return Response(capture, media_type="application/gzip")
        raise HTTPException(404, f"there is no final incident {name!r}")

    @router.post("/incidents/{name}/reviews", **gives(schemas.ReviewEntry, 404, 409, status=201))
    async def review_verdict(name: str, body: ReviewRequest, caller: Who) -> Document:
        """Confirms or overrules the verdict on one relay. The latest review stands, and all are kept."""
        cause, note = ((text or "").strip() or None for text in (body.cause, body.note))
        review = Review(body.relay, body.verdict, cause, note, caller.signature(body.by))
        try:
            entry = await monitor.transact(lambda database: add_review(database, name, review, wall_clock_us()))
        except NothingToReview as error:
            raise HTTPException(409 if isinstance(error, Withdrawn) else 404, str(error)) from None
        log.info("incident %s: %r is %s, as reviewed by %r", name, review.relay, review.verdict, review.by)
        monitor.tell("review", entry)
        return entry

    @router.get("/fleet", **gives(schemas.Fleet))
    def fleet(period: Period) -> Document:
        """The fleet's figures, by the latest review of each verdict."""
        return stored_figures(monitor.reader, *period)

    return router
