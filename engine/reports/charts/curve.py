"""Overcurrent curves, with the measured current and the time that it really took."""

import numpy as np

from engine.analysis.judging import shot_at
from engine.analysis.verdicts.timing import TIMER_ERROR
from engine.elements.overcurrent import Overcurrent
from engine.elements.relay import stages_of
from engine.reports.charts.path import caption
from engine.reports.charts.plot import Plot, Series
from engine.reports.charts.subject import Subject
from engine.reports.phrases import amperes, milliseconds

# A logarithmic axis has no zero.
_SHORTEST_S = 0.01


def curve_plot(subject: Subject, element: Overcurrent, row: int) -> Plot:
    kind = element.quantity.replace("_", "-")
    plot = Plot("curve", f"{subject.relay.id}: {kind} overcurrent", f"{kind.capitalize()} current (A)", ["Time (s)"])
    plot.caption = caption(subject, element.id, row)
    stages = stages_of(subject.relay, element.quantity)
    current_a = _current_a(subject, element, row)
    pickups_a = [stage.pickup_a for stage in stages]
    least_a = max(min(current_a, *pickups_a), min(pickups_a) / 100) / 2
    most_a = max(3 * current_a, 3 * max(pickups_a), 10 * element.pickup_a)
    lasted_s, happened = _lasted_s(subject)
    top_s = 10 * max(lasted_s, *(float(stage.operating_time_s(3 * stage.pickup_a)) for stage in stages), 0.3)

    for stage in stages:
        sweep_a = stage.pickup_a * (1 + np.geomspace(1e-4, most_a / stage.pickup_a - 1, 120))
        # It starts above the view, so that a definite time shows its pickup as a wall.
        times_s = np.append(100 * top_s, stage.operating_time_s(sweep_a[1:]))
        drawn_s = np.maximum(times_s, _SHORTEST_S)
        plot.series.append(Series("curve" if stage is element else "other_curve", stage.id, sweep_a, drawn_s))
        if stage is element:
            allowed_s = (1 + TIMER_ERROR) * times_s + subject.case.allowance_s
            plot.series.append(Series("allowance", "With its allowance", sweep_a, allowed_s))
    fault, site = subject.charted.incident.fault, subject.charted.site
    for fuse in filter(None, (site.terminal[name].fuse for name in (fault.passed if fault else ()))):
        plot.series.append(Series("other_curve", f"Fuse {fuse.id} melts", *np.array(fuse.melts).T))
    if subject.judged:
        point = np.array([max(current_a, 1.1 * least_a)]), np.array([max(lasted_s, _SHORTEST_S)])
        plot.series.append(Series("judged", happened, *point))
        plot.caption.append(f"{happened} after {milliseconds(lasted_s)}{_by_the_curve(subject, element, row)}.")
        _add_history(plot, subject, element, lasted_s)
    bottom_s = max(min(series.y.min() for series in plot.series if series.role != "transit") / 4, 0.8 * _SHORTEST_S)
    plot.x_range, plot.y_range, plot.logarithmic = (least_a, most_a), (bottom_s, top_s), "xy"
    return plot


def _by_the_curve(subject: Subject, element: Overcurrent, row: int) -> str:
    current_a, reach = _current_a(subject, element, row), subject.case.reaches[element.id]
    due_s = float(element.operating_time_s(current_a))
    if not np.isfinite(due_s):
        return ""
    if reach.may[row] < 0:
        return "; the current is above pickup, but its direction or a block holds the element back"
    return f"; the curve gives {milliseconds(due_s)} at {amperes(current_a)}"


def _add_history(plot: Plot, subject: Subject, element: Overcurrent, lasted_s: float) -> None:
    """Where the current changed while the element timed, one point does not account for its time."""
    trace, rows = subject.trace, subject.case.fault_rows
    elapsed_s = trace.t - (subject.shot.start_s if subject.shot else 0)
    rows = rows[trace.clean[rows] & (elapsed_s[rows] <= lasted_s)]
    currents_a = element.currents_a(trace.i, trace.x[:, 6:])[rows].max(axis=1)
    if len(rows) and currents_a.max() > max(element.pickup_a, (1 + subject.case.bay.tolerance) * currents_a.min()):
        plot.series.insert(-1, Series("transit", "Current as time passed", currents_a, elapsed_s[rows]))
        span = f"{amperes(currents_a.min())} and {amperes(currents_a.max())}"
        plot.caption.append(f"The current moved between {span} meanwhile, and the verdict allows for that.")


def _current_a(subject: Subject, element: Overcurrent, row: int) -> float:
    """A directional element may be judged on a phase that is not the largest."""
    measured = subject.case.reaches[element.id].measured(row)
    return float(measured.values.get("measured", measured).values["current_a"])


def _lasted_s(subject: Subject) -> tuple[float, str]:
    """From the start of the fault, or from the pickup where there was none."""
    shot = subject.shot
    if shot and not any(shot_at(subject.charted.incident.fault, trip.t) == shot for trip in subject.trips):
        return shot.end_s - shot.start_s, "Still no trip"
    pickups_s = [t for t in subject.case.pickups_s() if t <= subject.operation.at_s]
    start_s = shot.start_s if shot else pickups_s[-1] if pickups_s else subject.operation.at_s
    return max(subject.operation.at_s - start_s, 0), "Tripped"
