"""Records for people."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from adapters.documents import Document
from adapters.text import printable
from engine.basics.facts import Fact
from engine.reports.phrases import capitalised, say

_BITS_SHOWN, _BAYS_SHOWN = 12, 3
_REPORTED = {"type": "type {}", "distance_km": "location {:g}", "current_a": "{:g} A"}


class ToldBay(NamedTuple):
    name: str
    terminal: str | None
    channels: list[str]
    sentences: list[str]


class Told(NamedTuple):
    """A record in words, for the terminal and for the report."""

    name: str
    about: str
    notes: list[str]
    bays: list[ToldBay]
    quiet_bays: list[str]
    # The name, role and changes of each digital channel that is shown.
    bits: list[tuple[str, str, str]]
    other_bits: int


def told(record: Document) -> Told:
    maker = " / ".join(filter(None, (record["station"], record["device"]))) or "unnamed"
    counts = f"{record['analogue_channels']} analogue and {record['digital_channels']} digital channels"
    notes = [f"{record['samples']} samples over {record['duration_s']:.4g} s from {record['start']}", *record["notes"]]
    if reported := record.get("reported"):
        said = (form.format(reported[key]) for key, form in _REPORTED.items() if key in reported)
        notes.append(f"The relay itself reports {', '.join(said)}.")
    bays, quiet = [], []
    for bay in sorted(record["bays"], key=lambda bay: not (bay["main"] or bay["terminal"])):
        mapped = bay["main"] or bay["terminal"]
        if mapped or any(own["kind"] != "voltage_dip" for own in bay["disturbances"]):
            channels = bay["channels"].items() if mapped or len(record["bays"]) <= _BAYS_SHOWN else ()
            bays.append(ToldBay(bay["name"], bay["terminal"], [f"{k} = {name}" for k, name in channels], _seen_by(bay)))
        else:
            quiet.append(bay["name"])
    shown = [bit for bit in record["bits"] if bit["role"] != "other" or "signal" in bit][:_BITS_SHOWN]
    bits = [(bit["name"], bit["role"], _changes(bit)) for bit in shown]
    about = f"{maker}; {record['format']}; {counts}"
    return Told(record["name"], about, notes, bays, quiet, bits, len(record["bits"]) - len(bits))


def _seen_by(bay: Document) -> list[str]:
    distortions = dict.fromkeys(f"{own['channel']} shows {own['kind']}." for own in bay["distortions"])
    doubts = (f"No blame rests on it: {doubt}." for doubt in bay["doubts"])
    return [*(_sentence(own, bay) for own in bay["disturbances"]), *distortions, *bay["notes"], *doubts]


def _changes(bit: Document) -> str:
    edges = [(t, word) for key, word in (("rises_s", "on"), ("falls_s", "off")) for t in bit[key]]
    return ", ".join(f"{word} {t:.3f} s" for t, word in sorted(edges)[:4])


def lines_of(record: Document) -> Iterator[tuple[int, str]]:
    """Each line with its depth."""
    own = told(record)
    yield 0, f"{own.name}: {own.about}"
    yield from ((1, note) for note in own.notes)
    for bay in own.bays:
        yield 1, f"Bay {bay.name!r}" + (f", as {bay.terminal}" if bay.terminal else "")
        yield from ((2, line) for line in (", ".join(bay.channels), *bay.sentences) if line)
    if own.quiet_bays:
        yield 1, f"Other bays: {', '.join(own.quiet_bays)}"
    yield from ((1, f"{name} ({role}): {changes}") for name, role, changes in own.bits)
    if own.other_bits:
        yield 1, f"Other digital channels that changed: {own.other_bits}"


def _sentence(own: Document, bay: Document) -> str:
    kind = Fact("fault_of_type", fault_type=own["type"]) if "type" in own else Fact("unknown_phase")
    parts = [say(kind if own["kind"] == "fault" else Fact(own["kind"]))]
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
    return capitalised(f"{', '.join(parts)}.")


def print_records(console: Console, records: list[Document]) -> None:
    console.print(Text(f"Records: {len(records) or 'none'}", style="bold"))
    for depth, line in (line for record in records for line in lines_of(record)):
        text = Text(printable(line), style="" if depth else "bold")
        console.print(Padding(text, (0, 0, 0, 2 + 2 * depth), expand=False))
    console.print()
