"""A report for people."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from adapters.documents import Document
from adapters.text import printable as printable

_FAULT_FACTS = {
    "current_a": "{current_a:.0f} A",
    "resistance_ohm": "{resistance_ohm} ohm",
    "distance_km": "at {distance_km} +- {distance_uncertainty_km} km along {asset} ({method})",
    "evolved_to": "became {evolved_to} after {evolved_after_ms:.0f} ms",
}
_COLUMNS = {
    "terminal": {"p_mw": "P MW", "q_mvar": "Q Mvar", "power_factor": "power factor", "v1_v": "V1 V", "i1_a": "I1 A"},
    "bus": {"voltage_pu": "voltage pu", "neutral_shift_pu": "neutral shift pu"},
    "transformer": {
        "load_pu": "load\npu",
        "measured_oti_c": "OTI\nC",
        "top_oil_c": "model oil\nC",
        "measured_wti_c": "WTI\nC",
        "wti_c": "due WTI\nC",
        "hot_spot_c": "hot spot\nC",
        "loss_of_life_hours": "aged\nh",
    },
}


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.1f}" if abs(value) >= 10 else f"{value:.3f}"
    return "-" if value is None else printable(str(value))


def print_table(console: Console, headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    console.print(table)


def _heading(console: Console, title: str, count: int) -> None:
    console.print(Text(f"{title}: {count or 'none'}", style="bold"))


def _moment(time: str) -> str:
    return f"{time[:10]} {time[11:23]} UTC"


def _indented(console: Console, text: str, indent: int, style: str = "") -> None:
    console.print(Padding(Text(printable(text), style=style), (0, 0, 0, indent), expand=False))


def _print_incident(console: Console, incident: Document) -> None:
    provisional = " (provisional)" * (incident["status"] != "final")
    _indented(console, f"{_moment(incident['time'])}{provisional}  {incident['summary']}", 2, "bold")
    fault = incident["fault"] or {}
    if facts := [text.format(**fault) for key, text in _FAULT_FACTS.items() if key in fault]:
        _indented(console, "Fault: " + "; ".join(facts).replace("_", " "), 4)
    for operation in incident["operations"]:
        causes = "".join(f", {cause}" for cause in operation["causes"])
        style = "red" if "category" in operation else ""
        _indented(console, f"{operation['relay']}: {(operation['verdict'] + causes).replace('_', ' ')}", 4, style)
        own = ", ".join(f"{key} {value}" for key, value in operation.get("reported", {}).items())
        _indented(console, operation["explanation"] + (f" The relay itself reports {own}." if own else ""), 6)
    for breaker in incident["breakers"]:
        if "explanation" in breaker:
            _indented(console, breaker["explanation"], 4, "red")
    if ring := incident.get("ring"):
        _indented(
            console, "Sections: " + ", ".join(f"{s['asset']} {s['probability']:.0%}" for s in incident["sections"]), 4
        )
        for number, step in enumerate(ring["restoration"]["steps"], 1):
            _indented(console, f"{number}. {step['text']}", 6)
        visit = [ring["next_visit"]["text"]] if ring["next_visit"] else []
        for text in (*ring["restoration"]["cautions"], *visit, *ring["notes"]):
            _indented(console, text, 4)


def print_report(console: Console, report: Document) -> None:
    _heading(console, "Incidents", len(report["incidents"]))
    for incident in report["incidents"]:
        _print_incident(console, incident)
    console.print()
    _heading(console, "Alarms", len(report["alarms"]))
    for alarm in report["alarms"]:
        state = "standing" if alarm["active"] else f"cleared {_moment(alarm['cleared'])}"
        times = f", raised {alarm['times_raised']} times" if alarm["times_raised"] > 1 else ""
        title = f"{_moment(alarm['raised'])}  {alarm['code']} on {alarm['asset']} ({alarm['priority']}, {state}{times})"
        _indented(console, title, 2)
        _indented(console, alarm["message"], 4)

    console.print()
    _heading(console, "Latest values", len(report["latest"]))
    for kind, columns in _COLUMNS.items():
        rows = [[name, *map(row.get, columns)] for name, row in report["latest"].items() if row["kind"] == kind]
        if rows:
            print_table(console, [kind, *columns.values()], rows)

    if counts := report["dropped"]["counts"]:
        console.print(Text("Not used: " + ", ".join(f"{n} {reason}" for reason, n in counts.items()), style="bold"))
        for entry in report["dropped"]["recent"][:20]:
            console.print(Text(printable(f"  {entry['count']} x {entry['source']}: {entry['detail']}")))
