"""The bias planes of differential and restricted earth fault elements."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from config.protection import Differential, RestrictedEarthFault
from engine.analysis.faults.on_lines import far_end
from engine.basics.arrays import Floats
from engine.elements.differential import threshold_pu
from engine.elements.reach import Setting
from engine.elements.restricted_earth_fault import unbalanced_turns_a
from engine.evidence.transformer import Sides
from engine.reports.charts.path import caption, path_series
from engine.reports.charts.plot import Label, Plot, Series
from engine.reports.charts.reread import Subject

_DWARFED = 10
_AS_SENT = "With the faulty CT"


def differential_plot(subject: Subject, element: Differential, row: int) -> Plot:
    bias_pu, spill_pu = _differential_pu(subject.case.setting, element)
    margins = spill_pu[row] / threshold_pu(element, bias_pu[row]) - 1
    phase = int(margins.argmax())
    title = f"{subject.relay.id}: bias plane of {element.id}"
    plot = Plot("bias", title, "Bias current (pu)", ["Differential current (pu)"])
    plot.series = path_series(subject, f"Phase {'ABC'[phase]}", bias_pu[:, phase], spill_pu[:, phase], row)
    if subject.judged:
        others = np.arange(3) != phase
        plot.series.insert(0, Series("others", "Other phases", bias_pu[row, others], spill_pu[row, others]))
    if subject.judged and subject.through_faulty_cts:
        sent_bias_pu, sent_spill_pu = _differential_pu(subject.through_faulty_cts, element)
        plot.series.append(Series("misled", _AS_SENT, sent_bias_pu[row], sent_spill_pu[row]))
    _add_threshold(plot, lambda bias_pu: threshold_pu(element, bias_pu), 5 * element.pickup_pu)
    plot.caption = caption(subject, element.id, row)
    if margins[phase] > 0 and not subject.case.reaches[element.id].must[row] > 0:
        plot.caption.append("It need not operate there: inrush, its matching or an unmeasured winding may explain it.")
    return plot


def _differential_pu(setting: Setting, element: Differential) -> tuple[Floats, Floats]:
    """The bias and the spill by frame and phase, in the matching that the verdict quotes."""
    evidence, near = setting.evidence, setting.trace
    asset = near.terminal.asset or ""
    if unit := evidence.site.transformer.get(asset):
        sides = Sides(evidence, unit, near)
        currents_pu = sides.matched_pu(0, element.matched_at == "nominal_tap")
        currents_pu = currents_pu[:2] if len(sides.traces) > 2 and sides.traces[2] is None else currents_pu
    else:
        far = next(evidence.traces[t.id] for t in evidence.site.terminals_of(asset) if t is not near.terminal)
        currents_pu = np.asarray(
            np.array([near.i, far_end(evidence, near, far)[:, 3:6]]) / (element.base_a or 1), complex
        )
    return np.abs(currents_pu).sum(axis=0) / 2, np.abs(currents_pu.sum(axis=0))


def restricted_earth_fault_plot(subject: Subject, element: RestrictedEarthFault, row: int) -> Plot:
    title = f"{subject.relay.id}: spill of {element.id}"
    plot = Plot("bias", title, "Residual or neutral current, the larger (A)", ["Spill current (A)"])
    plot.series = path_series(subject, "Spill", *_earth_zone_a(subject.case.setting), row)
    if subject.judged and subject.through_faulty_cts:
        bias_a, spill_a = _earth_zone_a(subject.through_faulty_cts)
        plot.series.append(Series("misled", _AS_SENT, bias_a[[row]], spill_a[[row]]))
    _add_threshold(plot, lambda bias_a: np.maximum(element.pickup_a, element.slope * bias_a), 3 * element.pickup_a)
    if plot.y_range and plot.y_range[1] > _DWARFED * element.pickup_a and not element.slope:
        _spread_out(plot, element.pickup_a / 30, 2 * plot.y_range[1])
    plot.caption = caption(subject, element.id, row)
    return plot


def _spread_out(plot: Plot, least_a: float, most_a: float) -> None:
    """On a linear axis, a pickup far below the spill could not be told from zero."""
    plot.series = [replace(series, y=np.maximum(series.y, least_a)) for series in plot.series]
    plot.logarithmic, plot.y_range = "y", (least_a / 1.3, most_a)
    widest_a, pickup_a = plot.series[0].x[-1], plot.series[0].y[-1]
    plot.labels = [Label(widest_a / 2, 1.1 * pickup_a, "Operates"), Label(widest_a / 2, 0.5 * pickup_a, "Restrains")]
    if any((series.y == least_a).any() for series in plot.series):
        plot.y_titles = [f"Spill current (A), drawn at {least_a:.2g} if less"]


def _earth_zone_a(setting: Setting) -> tuple[Floats, Floats]:
    """The bias and the spill, by frame."""
    evidence, trace = setting.evidence, setting.trace
    unit = evidence.site.transformer.get(trace.terminal.asset or "")
    sides = Sides(evidence, unit, trace) if unit else None
    residual_a, neutral_a = sides.earth_currents_a(sides.own) if sides else (trace.i.sum(axis=1), trace.x[:, 6])
    spill_a = unbalanced_turns_a(sides) if sides and np.isnan(neutral_a).all() else residual_a + neutral_a
    return np.fmax(np.abs(residual_a), np.abs(neutral_a)), np.abs(spill_a)


def _add_threshold(plot: Plot, threshold: Callable[[Floats], Floats], least_bias: float) -> None:
    widest, highest = (np.fmax.reduce(np.concatenate([[0], *(getattr(s, axis) for s in plot.series)])) for axis in "xy")
    bias = np.linspace(0, 1.2 * max(widest, least_bias), 200)
    edge = threshold(bias)
    top = max(1.15 * highest, 1.5 * edge[-1])
    plot.series.insert(0, Series("threshold", "Threshold", bias, edge))
    plot.x_range, plot.y_range = (-0.02 * bias[-1], bias[-1]), (-0.03 * top, top)
    plot.labels = [Label(0.3 * bias[-1], 0.95 * top, "Operates")]
    if edge[-1] > 0.08 * top:
        plot.labels.append(Label(bias[-1], 0.4 * edge[-1], "Restrains"))
