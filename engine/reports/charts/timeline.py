"""Timelines: when each element had cause to act, beside what its relay and breaker did."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from engine.basics.arrays import Bools, Floats
from engine.elements.relay import elements_of
from engine.records.waveform import Waveform
from engine.reports.charts.over_time import TIME_TITLE, fault_spans_ms, sample_times_ms, window_ms
from engine.reports.charts.plot import Plot, Role, Series
from engine.reports.charts.subject import Charted, Subject

_NAMES: dict[Role, str] = {
    "fault": "Fault",
    "inside": "Measured inside the element",
    "asserted": "Picked up",
    "due": "Trip due",
    "trip": "Tripped",
    "opened": "Opened",
    "closed": "Closed",
}
_MOST_DIGITALS = 40
_MOST_SPELLS = 500

Spans = list[tuple[float, float]]


class _Rows:
    def __init__(self) -> None:
        self.names: list[str] = []
        self._points: dict[Role, list[tuple[float, float]]] = defaultdict(list)

    def add(self, name: str, spans_ms: dict[Role, Spans], moments_ms: dict[Role, list[float]]) -> None:
        """A row with nothing in it is left out."""
        if not any([*spans_ms.values(), *moments_ms.values()]):
            return
        row = len(self.names)
        self.names.append(name)
        for role, spans in spans_ms.items():
            self._points[role] += [(ms, row) for span in spans for ms in (*span, np.nan)]
        for role, moments in moments_ms.items():
            self._points[role] += [(ms, row) for ms in moments]

    def series(self, names: dict[Role, str]) -> list[Series]:
        drawn = {role: np.array(self._points[role], dtype=float) for role in names if self._points[role]}
        return [Series(role, names[role], points[:, 0], points[:, 1]) for role, points in drawn.items()]


def _spells(on: Bools, starts: Floats, ends: Floats) -> Spans:
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False))
    return list(zip(starts[edges[::2]].tolist(), ends[edges[1::2] - 1].tolist(), strict=True))


def timeline_plot(charted: Charted, subjects: Sequence[Subject]) -> Plot | None:
    rows, (start_ms, end_ms) = _Rows(), window_ms(charted)
    rows.add("Fault", {"fault": fault_spans_ms(charted)}, {})
    for subject in subjects:
        _add_relay(rows, subject, end_ms)
    for breaker in charted.incident.breakers:
        moves = charted.evidence.signals(breaker.breaker, "Pos")
        positions: dict[Role, str] = {"opened": "open", "closed": "closed"}
        moments = {role: [move.t * 1000 for move in moves if move.value == to] for role, to in positions.items()}
        rows.add(breaker.breaker, {}, moments)
    if len(rows.names) < 2:
        return None
    title = "Expected against actual"
    return Plot("timeline", title, TIME_TITLE, [""], rows.series(_NAMES), (start_ms, end_ms), rows=rows.names)


def _add_relay(rows: _Rows, subject: Subject, end_ms: float) -> None:
    evidence, relay = subject.charted.evidence, subject.relay
    measured = relay.terminal in evidence.traces
    operation = subject.operation
    due_s = [] if operation.expected_s is None or operation.verdict == "unnecessary_trip" else [operation.expected_s]
    due = operation.judged.element if operation.judged else operation.element
    for name in dict.fromkeys([*elements_of(relay), *(trip.element for trip in subject.trips)]):
        inside: Spans = []
        if measured and name in elements_of(relay) and not subject.through_lost_vt:
            trace = subject.trace
            inside = _spells(subject.case.reaches[name].may >= 0, trace.start_s * 1000, trace.end_s * 1000)
        pickups = [signal for signal in evidence.signals(relay.id) if signal.name == f"{name}.Str"]
        at_ms = np.array([*(signal.t * 1000 for signal in pickups), end_ms])
        asserted = _spells(np.array([signal.value is True for signal in pickups], dtype=bool), at_ms, at_ms[1:])
        moments: dict[Role, list[float]] = {
            "due": [t * 1000 for t in due_s if name == due],
            "trip": [trip.t * 1000 for trip in subject.trips if trip.name == f"{name}.Op"],
        }
        rows.add(f"{relay.id} · {name}", {"inside": inside, "asserted": asserted}, moments)


def digital_plots(waveforms: Sequence[Waveform], zero_us: int) -> Iterator[Plot]:
    """For each record, the digital channels that changed."""
    changed = [w for w in waveforms if not w.unit and len(w.values) and w.values.min() != w.values.max()]
    for record, group in groupby(sorted(changed, key=lambda w: w.record), lambda w: w.record):
        rows, channels, cut = _Rows(), list(group), False
        for channel in channels[:_MOST_DIGITALS]:
            at_ms = sample_times_ms(channel, zero_us)
            spells = _spells(channel.values != 0, at_ms, np.append(at_ms[1:], at_ms[-1]))
            cut |= len(spells) > _MOST_SPELLS
            rows.add(channel.channel, {"fault": spells[:_MOST_SPELLS]}, {})
        plot = Plot("timeline", f"Digital channels of {record}", TIME_TITLE, [""], rows.series({"fault": "On"}))
        first_ms, last_ms = sample_times_ms(channels[0], zero_us)[[0, -1]]
        plot.rows, plot.x_range = rows.names, (first_ms, last_ms)
        if len(channels) > _MOST_DIGITALS:
            plot.caption.append(f"These are the first {_MOST_DIGITALS} of the {len(channels)} that changed.")
        if cut:
            plot.caption.append(f"A channel that chatters is shown for its first {_MOST_SPELLS} spells.")
        yield plot
