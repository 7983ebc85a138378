"""The shapes of the API's answers, for its OpenAPI description. A later release may add keys to any of them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from engine.alarms.types import Priority
from engine.incident import Verdict

AlarmState = Literal[
    "normal", "unacknowledged", "acknowledged", "returned_unacknowledged", "shelved", "suppressed", "out_of_service"
]


class _Page(BaseModel):
    next: str | None = Field(description="The `cursor` of the next page; null on the last")


class Readiness(BaseModel):
    ready: bool
    problems: dict[str, str] = Field(description="The cause, by connection")


class Alarm(BaseModel):
    code: str
    asset: str
    state: AlarmState
    active: bool
    priority: Priority
    message: str
    raised: datetime
    cleared: datetime | None
    times_raised: int
    shelved_until: datetime | None
    incident: str | None = Field(description="The incident that raised it")
    group: str | None = Field(None, description="That incident, or the one that it follows from. Not in the report")


class Alarms(_Page):
    alarms: list[Alarm]


class AlarmLogEntry(BaseModel):
    time: datetime
    code: str
    asset: str
    action: str
    state: AlarmState
    message: str
    by: str | None
    note: str | None


class AlarmLog(_Page):
    entries: list[AlarmLogEntry]


class Event(BaseModel):
    time: datetime
    device: str
    signal: str
    value: bool | float | str | None
    flag: str | None = Field(None, description="Why it is not taken at face value")


class Events(_Page):
    events: list[Event]


class Review(BaseModel):
    verdict: Verdict
    cause: str | None
    note: str | None
    by: str | None
    time: datetime
    overruled: bool = Field(description="Whether it differs from Tripwatch's verdict")


class ReviewEntry(Review):
    incident: str
    relay: str


class Operation(BaseModel):
    relay: str
    verdict: Verdict = Field(description="Tripwatch's own, which no review changes")
    causes: list[str]
    explanation: str
    model: str | None = None
    category: str | None = Field(None, description="As in NERC PRC-004, for an accusation")
    element: str | None = None
    operated: datetime | None = None
    expected: datetime | None = None
    margin_percent: float | None = None
    judged: dict[str, str] | None = Field(None, description="The `element` and the `frame` that the verdict quotes")
    review: Review | None = Field(None, description="The latest, if there is one")


class Fault(BaseModel):
    asset: str | None = None
    seen_at: str | None = None
    type: str | None = None
    inception: datetime | None = None
    cleared: bool | None = None
    clearing_ms: float | None = None
    shots: int | None = None
    spells: list[dict[str, datetime]] | None = Field(None, description="Each shot, `from` and `until`")
    current_a: float | None = None
    resistance_ohm: float | None = None
    distance_km: float | None = Field(None, description="From the line's `from` bus")
    distance_uncertainty_km: float | None = None
    method: str | None = None


class Breaker(BaseModel):
    breaker: str
    result: str
    needed: bool | None = None
    tripped: datetime | None = None
    clearing_ms: float | None = None
    reclose: str | None = None
    explanation: str | None = None


class Section(BaseModel):
    asset: str
    probability: float


class Incident(BaseModel):
    id: str
    revision: int
    status: Literal["provisional", "final", "withdrawn"]
    time: datetime
    summary: str
    fault: Fault | None
    operations: list[Operation]
    breakers: list[Breaker]
    sections: list[Section] = Field(description="A ring main's candidate cables, likeliest first")
    suspect_fpis: list[str]
    missing: list[str] = Field(description="The evidence that undetermined verdicts lack")
    events: list[Event]


class WholeIncident(Incident):
    settings: list[dict[str, Any]] = Field(description="The relays' settings that it was judged by")
    reviews: list[ReviewEntry] = Field(description="Every review, oldest first")


class Incidents(_Page):
    incidents: list[Incident]


class Rejection(BaseModel):
    reason: str
    source: str
    detail: str
    excerpt: str
    count: int
    last: datetime


class Rejections(BaseModel):
    counts: dict[str, int]
    recent: list[Rejection]


class Report(BaseModel):
    site: str | None
    incidents: list[Incident]
    alarms: list[Alarm]
    latest: dict[str, dict[str, float | str]] = Field(description="By id: `kind`, `time` and the quantities")
    dropped: Rejections


class TrendPoint(BaseModel):
    time: datetime
    min: float
    mean: float
    max: float
    count: int


class Trend(_Page):
    points: list[TrendPoint]


class Spread(BaseModel):
    count: int
    min: float | None
    median: float | None
    p95: float | None
    max: float | None


class RelayModel(BaseModel):
    model: str
    operations: int
    suspects: int
    share_of_suspects_percent: float | None
    share_of_installed_percent: float | None


class ReviewCounts(BaseModel):
    confirmed: int
    overruled: int
    unreviewed_suspects: int


class Fleet(BaseModel):
    since: datetime | None
    until: datetime | None
    incidents: int
    faults: int
    verdicts: dict[str, int]
    misoperations: int
    misoperation_rate_percent: float | None
    spi_percent: float | None
    pepi_percent: float | None
    nsf: int
    reviews: ReviewCounts
    categories: dict[str, int]
    causes: dict[str, int]
    clearing_ms: Spread
    resistance_ohm: Spread
    faults_by_resistance: dict[str, int]
    dips: dict[str, int]
    dips_over_yearly_limit: dict[str, int]
    models: list[RelayModel]
