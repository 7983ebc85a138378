"""Engineers' reviews. They are only ever added, and stand beside Tripwatch's own verdicts."""

import json
import sqlite3
from typing import NamedTuple

from adapters.documents import Document
from config.mistakes import suggestion
from engine.basics.clock import rfc3339
from engine.incident import Verdict

# A column for queries on `incidents`: what `with_reviews` takes.
REVIEWS_COLUMN = """(SELECT json_group_array(json_array(reviews.id, json(reviews.body))) FROM reviews
                     WHERE reviews.incident = incidents.id)"""


class NothingToReview(LookupError):
    pass


class Withdrawn(NothingToReview):
    pass


class Review(NamedTuple):
    relay: str
    verdict: Verdict
    cause: str | None
    note: str | None
    by: str | None


def add_review(database: sqlite3.Connection, name: str, review: Review, now_us: int) -> Document:
    row = database.execute("SELECT body, status FROM incidents WHERE id = ?", (name,)).fetchone()
    if row is None:
        raise NothingToReview(f"there is no incident {name!r}")
    if row[1] == "withdrawn":
        raise Withdrawn(f"incident {name} was merged into another: review that one")
    verdicts = {operation["relay"]: operation["verdict"] for operation in json.loads(row[0])["operations"]}
    if review.relay not in verdicts:
        raise NothingToReview(f"incident {name} has no verdict on {review.relay!r}{suggestion(review.relay, verdicts)}")
    overruled = review.verdict != verdicts[review.relay]
    entry = {"incident": name, **review._asdict(), "time": rfc3339(now_us), "overruled": overruled}
    database.execute("INSERT INTO reviews VALUES (NULL, ?, ?, ?)", (name, now_us, json.dumps(entry)))
    return entry


def history(column: str) -> list[Document]:
    """Oldest first, by the order of storing, which a stepped clock cannot upset."""
    return [entry for _, entry in sorted(json.loads(column))]


def with_reviews(body: str, column: str) -> Document:
    incident: Document = json.loads(body)
    for entry in history(column):
        for operation in incident["operations"]:
            if operation["relay"] == entry["relay"]:
                # Late evidence may have revised the verdict since the review.
                overruled = entry["verdict"] != operation["verdict"]
                kept = {key: entry[key] for key in ("verdict", "cause", "note", "by", "time")}
                operation["review"] = kept | {"overruled": overruled}
    return incident
