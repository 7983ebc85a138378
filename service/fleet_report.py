"""`tripwatch report`: the fleet's figures for a period, as text, JSON or CSV."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from adapters.documents import Document
from adapters.payloads.stamps import stamp_us
from adapters.store.reader import StoreReader
from adapters.text import encoding_of, printable
from config.errors import UserError
from engine.basics.clock import rfc3339, to_us
from engine.reports.fleet import fleet_figures
from service.readable import print_table

_FOREVER_US = 1 << 62
_FORMULA = re.compile(r'(^|;)(?=[ "]*[=+@-])')
_HEADLINES = {
    "incidents": "Incidents",
    "faults": "Faults",
    "misoperations": "Suspected misoperations",
    "misoperation_rate_percent": "Misoperation rate, %",
    "spi_percent": "SPI: faults cleared by the right breakers, %",
    "pepi_percent": "PEPI: relays that did their duty, %",
    "nsf": "NSF: breaker operations without a fault",
}
_COUNTS = {
    "verdicts": "verdict",
    "reviews": "engineers' reviews",
    "categories": "PRC-004 category",
    "causes": "likely cause",
    "dips": "NRS 048 class of dip",
    "dips_over_yearly_limit": "dips over the yearly limit",
}


def period_us(since: str | None, until: str | None) -> tuple[int, int]:
    """A bare date is UTC, and as the end of a period it includes its day."""

    def moment_us(text: str, days_on: int) -> int:
        try:
            moment = datetime.fromisoformat(text) + timedelta(days=days_on * (len(text) <= len("2026-01-31")))
        except (ValueError, OverflowError):
            raise UserError(f"{text!r} is no date: write 2026-01-31, or 2026-01-31T06:00+01:00") from None
        return to_us(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())

    start_us, end_us = moment_us(since, 0) if since else 0, moment_us(until, 1) if until else _FOREVER_US
    if start_us >= end_us:
        raise UserError(f"the period ends ({until}) before it begins ({since})")
    return start_us, end_us


def stored_figures(reader: StoreReader, start_us: int, end_us: int) -> Document:
    installed = Counter(reader.state().get(("relay_models", ""), {}).values())
    return _dated(fleet_figures(reader.incidents(start_us, end_us, -1), installed), start_us, end_us)


def replayed_figures(paths: list[Path], start_us: int, end_us: int) -> Document:
    incidents: dict[str, Document] = {}
    for path in paths:
        try:
            raw = path.read_bytes()
            found = json.loads(raw.decode(encoding_of(raw)))["incidents"]
            incidents |= {i["id"]: i for i in found if start_us <= stamp_us(i["time"]) < end_us}
            fleet_figures(found, {})
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise UserError(f"{path} is not the output of `tripwatch replay --json`: {error!r}") from None
    return _dated(fleet_figures(incidents.values(), {}), start_us, end_us)


def _dated(figures: Document, start_us: int, end_us: int) -> Document:
    return {
        "since": rfc3339(start_us) if start_us else None,
        "until": rfc3339(end_us) if end_us < _FOREVER_US else None,
    } | figures


def as_csv(figures: Document) -> str:
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        map(_as_text, row) for row in [("figure", "of", "value"), *_rows(figures)]
    )
    return output.getvalue()


def _rows(figures: Document) -> Iterator[tuple[str, str, Any]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from ((name, key, item) for key, item in value.items())
        elif isinstance(value, list):
            yield from (
                (f"model_{key}", row["model"], item) for row in value for key, item in row.items() if key != "model"
            )
        else:
            yield name, "", value


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula, and a terminal would obey control characters."""
    if not isinstance(cell, str):
        return cell
    # Where lists are split at semicolons, each of them starts a new cell.
    return _FORMULA.sub(r"\1'", printable(cell))


def print_figures(console: Console, figures: Document) -> None:
    console.print(Text(f"From {figures['since'] or 'the beginning'} until {figures['until'] or 'now'}", style="bold"))
    print_table(console, ["figure", "value"], [(label, figures[key]) for key, label in _HEADLINES.items()])
    for key, title in _COUNTS.items():
        if figures[key]:
            print_table(console, [title, "count"], figures[key].items())
    spreads = [("Clearing time, ms", figures["clearing_ms"]), ("Fault resistance, ohm", figures["resistance_ohm"])]
    print_table(console, ["", "faults", "least", "median", "95%", "most"], [(name, *s.values()) for name, s in spreads])
    print_table(console, ["fault resistance", "faults"], figures["faults_by_resistance"].items())
    headers = ["relay model", "operations", "suspects", "% of suspects", "% of installed"]
    print_table(console, headers, [list(row.values()) for row in figures["models"]])
