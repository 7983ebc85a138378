"""The bias and alpha planes of differential and restricted earth fault elements."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from engine.basics.arrays import Floats
from engine.elements.alpha_plane import AlphaPlane
from engine.elements.bus_differential import BusDifferential
from engine.elements.differential import Differential
from engine.elements.element import Bay
from engine.elements.restricted_earth_fault import RestrictedEarthFault
from engine.reports.charts.path import caption, path_series
from engine.reports.charts.plot import Label, Plot, Series
from engine.reports.charts.subject import Subject

_DWARFED, _ALPHA_VIEW = 10, 1.3
_AS_SENT = "With the faulty CT"


def differential_plot(subject: Subject, element: Differential, row: int) -> Plot:
    bias_pu, spill_pu = _differential_pu(subject.case.bay, element)
    margins = spill_pu[row] / element.threshold_pu(bias_pu[row]) - 1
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
    _add_threshold(plot, element.threshold_pu, 5 * element.pickup_pu)
    plot.caption = caption(subject, element.id, row)
    if margins[phase] > 0 and not subject.case.reaches[element.id].must[row] > 0:
        plot.caption.append("It need not operate there: inrush, its matching or an unmeasured winding may explain it.")
    return plot


def _differential_pu(bay: Bay, element: Differential) -> tuple[Floats, Floats]:
    """The bias and the spill by frame and phase, in the matching that the verdict quotes."""
    bias_pu, spill_pu = element.bias_and_spill_pu(bay)
    return bias_pu[0], spill_pu[0]


def bus_differential_plot(subject: Subject, element: BusDifferential, row: int) -> Plot:
    (_, bias_a), spill_a = element.bias_and_spill_a(subject.case.bay)
    phase = int((spill_a[row] / element.threshold_a(bias_a[row])).argmax())
    plot = Plot(
        "bias", f"{subject.relay.id}: bias plane of {element.id}", "Bias current (A)", ["Differential current (A)"]
    )
    plot.series = path_series(subject, f"Phase {'ABC'[phase]}", bias_a[:, phase], spill_a[:, phase], row)
    _add_threshold(plot, element.threshold_a, 5 * element.pickup_a)
    plot.caption = caption(subject, element.id, row)
    return plot


def alpha_plot(subject: Subject, element: AlphaPlane, row: int) -> Plot:
    ratio, spill_a = element.ratio_and_spill_a(subject.case.bay)
    phase, most = int(element.margins(ratio[row], spill_a[row]).argmax()), _ALPHA_VIEW * element.radius
    shown = ratio[:, phase] / np.maximum(np.abs(ratio[:, phase]) / most, 1)
    name = f"Phase {'ABC'[phase]}" if element.quantity == "phase" else element.quantity.replace("_", " ").capitalize()
    plot = Plot(
        "impedance", f"{subject.relay.id}: alpha plane of {element.id}", "Far over near current, real", ["Imaginary"]
    )
    arc = -np.exp(1j * np.radians(element.blocking_angle_deg) * np.linspace(-0.5, 0.5, 91))
    edge = np.concatenate([element.radius * arc, arc[::-1] / element.radius, element.radius * arc[:1]])
    plot.series = [Series("boundary", "Restraint region", edge.real, edge.imag)]
    plot.series += path_series(subject, name, shown.real, shown.imag, row)
    plot.labels = [Label(-element.radius / 3, element.radius / 3, "Restrains"), Label(0.9 * most, most / 3, "Operates")]
    plot.x_range = plot.y_range = -1.1 * most, 1.1 * most
    plot.caption = caption(subject, element.id, row)
    plot.caption += ["That ratio lies outside this view, and is drawn at its edge."] * bool(
        abs(ratio[row, phase]) > most
    )
    return plot


def restricted_earth_fault_plot(subject: Subject, element: RestrictedEarthFault, row: int) -> Plot:
    title = f"{subject.relay.id}: spill of {element.id}"
    plot = Plot("bias", title, "Residual or neutral current, the larger (A)", ["Spill current (A)"])
    zone = element.earth_zone(subject.case.bay)
    plot.series = path_series(subject, "Spill", zone.bias_a, zone.spill_a, row)
    if subject.judged and subject.through_faulty_cts:
        sent = element.earth_zone(subject.through_faulty_cts)
        plot.series.append(Series("misled", _AS_SENT, sent.bias_a[[row]], sent.spill_a[[row]]))
    _add_threshold(plot, element.threshold_a, 3 * element.pickup_a)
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
