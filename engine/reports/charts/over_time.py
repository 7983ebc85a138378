"""Currents and voltages over time: the phasors' sizes, and a record's samples."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from engine.basics.arrays import Floats
from engine.records.waveform import Waveform
from engine.reports.charts.plot import Mark, Plot, Role, Series
from engine.reports.charts.subject import Charted

TIME_TITLE = "Time from the start of the incident (ms)"
_SHOWN_BEYOND = 3
_MOST_POINTS = 4000
_PHASES: tuple[Role, ...] = ("a", "b", "c")
_ROLES: dict[str, Role] = {"a": "a", "b": "b", "c": "c", "n": "neutral"}
# Beside the phases, a residual smaller than this share is only noise.
_WORTH_SHOWING = 0.05


def window_ms(charted: Charted) -> tuple[float, float]:
    incident = charted.incident
    stops_s = [(breaker.tripped_s or 0) + (breaker.clearing_s or 0) for breaker in incident.breakers]
    start_s, end_s = min(incident.start_s, 0), max([incident.end_s, *stops_s, 0.05])
    pad_s = max(0.06, 0.1 * (end_s - start_s))
    return (start_s - pad_s) * 1000, (end_s + 1.5 * pad_s) * 1000


def fault_spans_ms(charted: Charted) -> list[tuple[float, float]]:
    return [(shot.start_s * 1000, shot.end_s * 1000) for shot in charted.shots]


def terminal_plot(charted: Charted, terminal: str) -> Plot:
    t, frames = charted.as_sent(terminal)
    at_ms, trace = t * 1000, charted.evidence.traces[terminal]
    start_ms, end_ms = window_ms(charted)
    lost_ms = [trace.vt_lost_s * 1000] if trace.vt_lost_s is not None else []
    start_ms = min([start_ms, *(ms - 60 for ms in lost_ms)])
    # A slow stream needs a wider view, to show frames on each side.
    start_ms = float(min(at_ms[at_ms <= start_ms][-_SHOWN_BEYOND:], default=start_ms))
    end_ms = float(max(at_ms[at_ms >= end_ms][:_SHOWN_BEYOND], default=end_ms))

    i_a, v_kv = frames.i, frames.v / 1000
    panels: dict[str, list[tuple[Role, str, Floats]]] = {"Current (A)": [], "Voltage (kV)": []}
    for channels, phasors, residual in zip(
        panels.values(), (i_a, v_kv), (i_a.sum(axis=1), v_kv.mean(axis=1)), strict=True
    ):
        channels += [(role, role.upper(), np.abs(phasors[:, phase])) for phase, role in enumerate(_PHASES)]
        if (np.abs(residual) > _WORTH_SHOWING * np.fmax.reduce(np.abs(phasors), axis=None)).any():
            channels.append(("residual", "3I0 or V0", np.abs(residual)))
    panels["Current (A)"].append(("neutral", "Neutral", np.abs(frames.i_neutral)))
    panels = {title: sent for title, each in panels.items() if (sent := [c for c in each if np.isfinite(c[2]).any()])}

    plot = Plot("time", f"{terminal}: RMS", TIME_TITLE, list(panels), x_range=(start_ms, end_ms))
    for panel, channels in enumerate(panels.values()):
        for role, name, values in channels:
            known = np.isfinite(values)
            plot.series.append(Series(role, name, *_with_gaps(at_ms[known], values[known]), panel=panel))
    plot.shaded_ms = fault_spans_ms(charted)
    plot.marks = sorted([*_marks(charted, terminal), *(Mark(ms, "VT lost") for ms in lost_ms)])
    if trace.clock_shift_s:
        plot.caption.append(f"Its clock was wrong, and these frames are moved by {trace.clock_shift_s * 1000:+.0f} ms.")
    gaps = [row for row in _gaps(at_ms).tolist() if at_ms[row] > start_ms and at_ms[row - 1] < end_ms]
    if gaps:
        more = f", and in {len(gaps) - 1} more places" if len(gaps) > 1 else ""
        plot.caption.append(f"Frames are missing from {at_ms[gaps[0] - 1]:+.0f} to {at_ms[gaps[0]]:+.0f} ms{more}.")
    elif not ((t > charted.incident.start_s) & (t < charted.incident.end_s)).any() and charted.shots:
        plot.caption.append("No frame from this terminal falls within the fault.")
    return plot


def _marks(charted: Charted, terminal: str) -> Iterator[Mark]:
    evidence, device = charted.evidence, charted.site.terminal[terminal].device
    for relay in charted.site.relays:
        if relay.terminal == terminal or device in relay.trips:
            for trip in charted.incident.trips.get(relay.id, ()):
                yield Mark(trip.t * 1000, f"{trip.name.removesuffix('.Op')} trip")
    for move in evidence.signals(device or "", "Pos"):
        yield Mark(move.t * 1000, str(move.value))


def _with_gaps(at_ms: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A line across missing frames would claim what nobody measured."""
    gaps = _gaps(at_ms)
    return np.insert(at_ms, gaps, at_ms[gaps]), np.insert(values, gaps, np.nan)


def _gaps(at_ms: Floats) -> np.ndarray:
    """The frames that follow missing ones."""
    steps_ms = np.diff(at_ms)
    return np.flatnonzero(steps_ms > 2.5 * (np.median(steps_ms) if len(steps_ms) else 0)) + 1


def _thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Keeps the least and the greatest of each stretch, so that no peak is lost."""
    if len(x) <= _MOST_POINTS:
        return x, y
    size = -(-len(x) // (_MOST_POINTS // 2))
    stretches = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    extremes = np.nan_to_num(stretches, nan=np.inf).argmin(axis=1), np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    rows = np.unique(np.minimum(np.arange(len(stretches)) * size + np.array(extremes), len(x) - 1))
    return x[rows], y[rows]


def sample_times_ms(waveform: Waveform, zero_us: int) -> Floats:
    return (waveform.start_us - zero_us) / 1000 + waveform.time_s * 1000


def waveform_plots(waveforms: Sequence[Waveform], zero_us: int, charted: Charted | None) -> Iterator[Plot]:
    """One for each bay of each record."""
    analogue = sorted((w for w in waveforms if w.unit and len(w.values)), key=lambda w: (w.record, w.bay, w.unit))
    for (record, bay), group in groupby(analogue, lambda w: (w.record, w.bay)):
        channels = list(group)
        units = sorted({channel.unit for channel in channels})
        titles = ["Voltage (kV)" if unit == "V" else f"Current ({unit})" for unit in units]
        plot = Plot("time", f"{bay}: samples of {record}" if bay else f"Samples of {record}", TIME_TITLE, titles)
        for channel in channels:
            values = channel.values / (1000 if channel.unit == "V" else 1)
            role = _ROLES.get(channel.channel[1:], "residual")
            name = {"neutral": "Neutral", "residual": channel.channel}.get(role, role.upper())
            points = _thinned(sample_times_ms(channel, zero_us), values)
            plot.series.append(Series(role, name, *points, panel=units.index(channel.unit)))
        if any(len(channel.values) > _MOST_POINTS for channel in channels):
            plot.caption.append("Thinned to the least and the greatest sample of each short stretch.")
        if charted:
            start_ms, end_ms = window_ms(charted)
            first_ms, last_ms = plot.series[0].x[[0, -1]]
            if charted.shots and first_ms < end_ms and start_ms < last_ms:
                plot.x_range = max(start_ms, first_ms), min(end_ms, last_ms)
            plot.shaded_ms = fault_spans_ms(charted)
            plot.marks = sorted(_marks(charted, bay)) if bay in charted.site.terminal else []
        yield plot
