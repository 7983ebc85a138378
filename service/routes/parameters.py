"""What the routes share: periods, pages, refusals, and the description of answers."""

import base64
import json
from collections.abc import Iterable
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query
from fastapi.exceptions import RequestValidationError
from pydantic import AwareDatetime, BaseModel, Field, TypeAdapter

from adapters.documents import Document
from adapters.store.reader import Key, Page
from config.mistakes import suggestion
from engine.basics.clock import to_us

Responses = dict[int | str, dict[str, Any]]

ALL_TIME = (0, 1 << 62)
ERRORS = {
    400: "The body cannot be read",
    401: "A login or a token is needed",
    403: "The role is too low, or the request came from another site's page",
    404: "There is no such thing",
    409: "The thing's state does not allow it",
    413: "The body is too large",
    429: "Too many attempts; see Retry-After",
    503: "The store or the accounts cannot be used just now",
}
_KEY = TypeAdapter[Key](
    tuple[Annotated[int, Field(strict=True, ge=-(1 << 63), lt=1 << 63)] | Annotated[str, Field(max_length=500)], ...]
)


class Error(BaseModel):
    detail: str


async def _period(
    since: Annotated[AwareDatetime | None, Query(description="From this time on")] = None,
    until: Annotated[AwareDatetime | None, Query(description="Up to, but not at, this time")] = None,
) -> tuple[int, int]:
    return to_us(since.timestamp()) if since else ALL_TIME[0], to_us(until.timestamp()) if until else ALL_TIME[1]


Period = Annotated[tuple[int, int], Depends(_period)]
Limit = Annotated[int, Query(ge=1, le=10_000)]
Cursor = Annotated[str | None, Query(description="The `next` of the page before")]
By = Annotated[str | None, Field(max_length=100, description="Who did it; an account's own name takes its place")]
Note = Annotated[str | None, Field(max_length=1000)]


def key_of(cursor: str | None, *types: type) -> Key | None:
    if not cursor:
        return None
    try:
        key = _KEY.validate_json(base64.urlsafe_b64decode(cursor + "=="))
    except ValueError:
        key = ()
    if tuple(map(type, key)) != types:
        cause = {
            "loc": ("query", "cursor"),
            "type": "value_error",
            "msg": "should be the `next` of a page of this list",
        }
        raise RequestValidationError([cause])
    return key


def paged(name: str, page: Page[Document]) -> Document:
    cursor = base64.urlsafe_b64encode(json.dumps(page.last).encode()).decode().rstrip("=") if page.last else None
    return {name: page.items, "next": cursor}


def not_in_site(kind: str, name: str, known: Iterable[str]) -> HTTPException:
    return HTTPException(404, f"the site has no {kind} {name!r}{suggestion(name, known)}")


def no_incident(name: str) -> HTTPException:
    return HTTPException(404, f"there is no incident {name!r}")


def errors(*statuses: int) -> Responses:
    return {status: {"model": Error, "description": ERRORS[status]} for status in statuses}


def gives(model: type[BaseModel], *statuses: int, status: int = 200) -> dict[str, Any]:
    """Describes a route's answer without passing it through the model, which would cost time and drop new keys."""
    return {"response_model": None, "status_code": status, "responses": {status: {"model": model}} | errors(*statuses)}


def files(media_type: str) -> Responses:
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}
