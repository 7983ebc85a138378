"""The sequence of events: what the devices said, what was measured, and what was expected of each."""

from dataclasses import dataclass

from adapters.documents import Document
from config.site import Site
from engine.basics.clock import from_rfc3339, rfc3339, to_us
from engine.reports.phrases import milliseconds
from service.incident_report.words import BREAKERS, VERDICTS, Badge, allowance_s, judged_relays

_AT_ONCE_US = to_us(0.005)
_SAID = {
    ("Str", True): "Picked up: {}",
    ("Str", False): "Dropped off: {}",
    ("Op", True): "{} tripped",
    ("Op", False): "Trip reset: {}",
    ("Pos", "open"): "Opened",
    ("Pos", "closed"): "Closed",
    ("FltInd", True): "Lit",
    ("FltInd", False): "Dark",
}
_FLAGS = {
    "test": "flagged as a test, and no evidence",
    "invalid": "flagged as invalid, and no evidence",
    "clock": "its clock is unset, so this is when it arrived",
}


@dataclass
class Row:
    at_us: int
    device: str
    actual: str
    expected: str = ""
    badge: Badge | None = None
    # Reported by a device, measured by Tripwatch, or expected and absent.
    source: str = "reported"
    after: str = ""

    @property
    def clock(self) -> str:
        return rfc3339(self.at_us)[11:23]


def sequence_of_events(site: Site, document: Document) -> list[Row]:
    zero_us = from_rfc3339(document["time"])
    reported = [(event, _reported(event)) for event in document.get("events", ())]
    rows = [*_fault_rows(document.get("fault") or {}), *_together(reported, zero_us)]
    relays = judged_relays(site, document)
    for operation in document.get("operations", ()):
        name = operation["relay"]
        trips = [(e, row) for e, row in reported if e["device"] == name and _is_trip(e)]
        rows += _expect_of_relay(operation, trips, allowance_s(site, relays.get(name)), zero_us)
    rows += [_breaker_row(site, breaker) for breaker in document.get("breakers", ()) if "tripped" in breaker]
    for row in rows:
        row.after = _after(row.at_us - zero_us)
    return sorted(rows, key=lambda row: row.at_us)


def _after(span_us: int) -> str:
    return f"{round(span_us / 1000):+d} ms"


def _is_trip(event: Document) -> bool:
    return event["signal"].endswith(".Op") and event["value"] is True and event.get("flag") in (None, "clock")


def _reported(event: Document) -> Row:
    element, _, signal = event["signal"].rpartition(".")
    said = _SAID.get((signal, event["value"]))
    text = said.format(element).strip(": ") if said else f"{event['signal']} = {event['value']}"
    if flag := event.get("flag"):
        text += f" ({_FLAGS.get(flag, flag)})"
    return Row(from_rfc3339(event["time"]), event["device"], text)


def _together(reported: list[tuple[Document, Row]], zero_us: int) -> list[Row]:
    """A relay's elements that pick up or drop off at once share a row, so that the trips stand out."""
    rows: list[Row] = []
    firsts: dict[tuple[str, bool], Row] = {}
    for event, row in sorted(reported, key=lambda pair: pair[1].at_us):
        element, _, signal = event["signal"].rpartition(".")
        if signal == "Str" and isinstance(event["value"], bool) and "flag" not in event:
            first = firsts.get((row.device, event["value"]))
            if first and row.at_us - first.at_us <= _AT_ONCE_US:
                after = _after(row.at_us - zero_us)
                first.actual += f", {element}" + f" ({after})" * (after != _after(first.at_us - zero_us))
                continue
            firsts[row.device, event["value"]] = row
        rows.append(row)
    return rows


def _fault_rows(fault: Document) -> list[Row]:
    if "inception" not in fault:
        return []
    start_us, place = from_rfc3339(fault["inception"]), fault.get("asset") or fault.get("seen_at", "")
    steps = [(0.0, f"{fault['type']} fault began" if "type" in fault else "Fault began")]
    if "evolved_to" in fault:
        steps.append((fault["evolved_after_ms"], f"Fault became {fault['evolved_to']}"))
    if "clearing_ms" in fault:
        steps.append((fault["clearing_ms"], "Fault ended" if fault.get("shots", 1) == 1 else "First shot ended"))
    return [Row(start_us + to_us(after_ms / 1000), place, text, source="measured") for after_ms, text in steps]


def _expect_of_relay(
    operation: Document, trips: list[tuple[Document, Row]], allowed_s: float, zero_us: int
) -> list[Row]:
    """Puts what was expected beside the trip that was judged, or makes a row for the trip that never came."""
    verdict, badge = operation["verdict"], VERDICTS.get(operation["verdict"])
    due_us = from_rfc3339(operation["expected"]) if "expected" in operation else None
    by_us = (due_us or 0) + to_us(allowed_s)
    due = f"Trip by {_after(by_us - zero_us)}"
    if verdict == "failure_to_trip" and due_us is not None:
        return [Row(by_us, operation["relay"], f"{operation.get('element', 'It')} did not trip", due, badge, "absent")]
    own = [row for event, row in trips if event["signal"] == f"{operation.get('element')}.Op"]
    own = own or [row for _, row in trips]
    if not own:
        return []
    row = own[0] if due_us is None else min(own, key=lambda row: abs(row.at_us - due_us))
    row.badge = badge
    if verdict == "unnecessary_trip":
        row.expected = "No trip" if due_us is None else f"No trip before {_after(due_us - zero_us)}"
    elif due_us is not None:
        row.expected = due
        if row.at_us - by_us >= 500:
            excuse = ", which is within tolerance" if verdict == "correct" else ""
            row.actual += f", {milliseconds((row.at_us - by_us) / 1e6)} late{excuse}"
    return []


def _breaker_row(site: Site, breaker: Document) -> Row:
    name, tripped_us = breaker["breaker"], from_rfc3339(breaker["tripped"])
    allowed_s = site.breaker_allowance_s(name)
    expected, badge = f"Within {milliseconds(allowed_s)} of the trip", BREAKERS.get(breaker["result"])
    if "clearing_ms" in breaker:
        took_s = breaker["clearing_ms"] / 1000
        actual = f"Current stopped, {milliseconds(took_s)} after the trip"
        return Row(tripped_us + to_us(took_s), name, actual, expected, badge, "measured")
    actual = "Current did not stop" if breaker["result"] == "failed" else "Current was not seen to stop"
    return Row(tripped_us + to_us(allowed_s), name, actual, expected, badge, "absent")
