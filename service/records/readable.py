"""Records for people."""

from collections.abc import Iterator

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from adapters.documents import Document
from service.readable import printable
from service.records.wording import KINDS, a_fault

_BITS_SHOWN, _BAYS_SHOWN = 12, 3


def lines_of(record: Document) -> Iterator[tuple[int, str]]:
    """Each line with its depth."""
    maker = " / ".join(filter(None, (record["station"], record["device"]))) or "unnamed"
    counts = f"{record['analogue_channels']} analogue and {record['digital_channels']} digital channels"
    yield 0, f"{record['name']}: {maker}; {record['format']}; {counts}"
    yield 1, f"{record['samples']} samples over {record['duration_s']:.4g} s from {record['start']}"
    yield from ((1, note) for note in record["notes"])
    if "reported" in record:
        yield 1, "The relay itself reports " + ", ".join(f"{k} {v}" for k, v in record["reported"].items()) + "."
    quiet = []
    for bay in record["bays"]:
        if not (bay["main"] or bay["terminal"] or any(own["kind"] != "voltage_dip" for own in bay["disturbances"])):
            quiet.append(bay["name"])
            continue
        yield 1, f"Bay {bay['name']!r}" + (f", as {bay['terminal']}" if bay["terminal"] else "")
        if bay["main"] or bay["terminal"] or len(record["bays"]) <= _BAYS_SHOWN:
            yield 2, ", ".join(f"{key} = {name}" for key, name in bay["channels"].items())
        yield from ((2, _sentence(own, bay)) for own in bay["disturbances"])
        for channel, kind in dict.fromkeys((own["channel"], own["kind"]) for own in bay["distortions"]):
            yield 2, f"{channel} shows {kind}."
        yield from ((2, note) for note in bay["notes"])
        yield from ((2, f"No blame rests on it: {doubt}.") for doubt in bay["doubts"])
    if quiet:
        yield 1, f"Other bays: {', '.join(quiet)}"
    told = [bit for bit in record["bits"] if bit["role"] != "other" or "signal" in bit]
    for bit in told[:_BITS_SHOWN]:
        edges = [(t, word) for key, word in (("rises_s", "on"), ("falls_s", "off")) for t in bit[key]]
        times = ", ".join(f"{word} {t:.3f} s" for t, word in sorted(edges)[:4])
        yield 1, f"{bit['name']} ({bit['role']}): {times}"
    if more := len(record["bits"]) - len(told[:_BITS_SHOWN]):
        yield 1, f"Other digital channels that changed: {more}"


def _sentence(own: Document, bay: Document) -> str:
    parts = [a_fault(own.get("type")) if own["kind"] == "fault" else KINDS[own["kind"]]]
    parts[0] += f" from {own['start_s']:.3f} s"
    forms = {
        "direction": "{}",
        "external_to": "external to line {}",
        "current_a": "{:g} A",
        "secondary_current_a": "{:g} A secondary",
        "evolved_to": "became {}",
        "clearing_ms": "cleared in {} ms",
        "dead_time_ms": "dead for {} ms",
        "reclose": "reclose {}",
    }
    parts += [
        form.format(own[key]).replace("onto_fault", "onto the fault") for key, form in forms.items() if key in own
    ]
    if own["kind"] == "inrush":
        parts.append(f"second harmonic up to {bay['second_harmonic_percent']:.0f}%")
    return f"A{', '.join(parts)[1:]}." if own["kind"] != "inrush" else f"M{', '.join(parts)[1:]}."


def print_records(console: Console, records: list[Document]) -> None:
    console.print(Text(f"Records: {len(records) or 'none'}", style="bold"))
    for depth, line in (line for record in records for line in lines_of(record)):
        text = Text(printable(line), style="" if depth else "bold")
        console.print(Padding(text, (0, 0, 0, 2 + 2 * depth), expand=False))
    console.print()
