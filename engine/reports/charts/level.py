"""A voltage, a frequency or the like through time, against its element's pickup."""

import numpy as np

from engine.elements.levels import Level
from engine.reports.charts.over_time import TIME_TITLE, fault_spans_ms
from engine.reports.charts.path import caption
from engine.reports.charts.plot import Mark, Plot, Series
from engine.reports.charts.subject import Subject
from engine.reports.phrases import capitalised


def level_plot(subject: Subject, element: Level, row: int) -> Plot:
    scale, at_ms, levels = element.scale, subject.trace.t * 1000, element.levels(subject.case.bay)
    title, ends_ms = f"{subject.relay.id}: {scale.quantity} at {element.id}", at_ms[[0, -1]]
    plot = Plot("time", title, TIME_TITLE, [f"{capitalised(scale.quantity)} ({scale.unit})"], x_range=tuple(ends_ms))
    plot.series = [
        Series("threshold", "Pickup", ends_ms, np.full(2, scale.pickup)),
        Series("a", "Measured", at_ms, levels),
    ]
    plot.series += [Series("judged", "Judged here", at_ms[[row]], levels[[row]])] * bool(subject.judged)
    plot.marks = [Mark(trip.t * 1000, "Trip") for trip in subject.trips if trip.element == element.id]
    plot.shaded_ms, plot.caption = fault_spans_ms(subject.charted), caption(subject, element.id, row)
    return plot
