"""What the planes share: the measured path, and the words under it."""

import numpy as np

from engine.basics.arrays import Floats
from engine.reports.charts.plot import Series
from engine.reports.charts.subject import Subject
from engine.reports.phrases import say


def path_series(
    subject: Subject, name: str, x: Floats, y: Floats, row: int, transit: tuple[Floats, Floats] | None = None
) -> list[Series]:
    """`x` and `y` follow the frames of the subject's trace. `transit` joins them, where straight lines would not do."""
    trace, rows = subject.trace, subject.path_rows
    doubtful, judged = rows[~trace.clean[rows]], np.array([row] if subject.judged else [], dtype=int)
    # Nothing is drawn across frames that are missing.
    gaps = np.flatnonzero(~trace.joined[rows])
    transit = transit or (np.insert(x[rows], gaps, np.nan), np.insert(y[rows], gaps, np.nan))
    rows = rows[trace.clean[rows]]
    return [
        Series("transit", name, *transit),
        Series("path", name, x[rows], y[rows], trace.t[rows] * 1000),
        Series("doubtful", "Smeared frames", x[doubtful], y[doubtful], trace.t[doubtful] * 1000),
        Series("judged", "Judged here", x[judged], y[judged], trace.t[judged] * 1000),
    ]


def caption(subject: Subject, element: str, row: int) -> list[str]:
    trace = subject.trace
    if not subject.judged:
        return ["No frame decides this verdict, so none is marked."]
    said = say(subject.case.reaches[element].measured(row))
    sentences = [f"At {round(trace.t[row] * 1000):+d} ms, {say(subject.case.bay.elements[element].name)} {said}."]
    if subject.figures_differ:
        sentences.append("From the kept frames, the verdict is the same but its figures are not.")
    if subject.through_lost_vt:
        sentences.append("This is what the lost VT gave, and not the network's impedance.")
    elif trace.vt_lost_s is not None:
        sentences.append("A VT was lost, and the voltage is taken from another terminal of the bus.")
    if trace.doubt and not trace.inferred_from:
        sentences.append("The fault left no clean frame, and this is a smeared one with the load taken out.")
    if trace.inferred_from and np.isfinite(trace.i).any():
        sentences.append(f"{trace.terminal.id} is not measured, and this follows from {trace.inferred_from}.")
    if subject.through_faulty_cts:
        sentences.append("A CT was found faulty, and its current is put right where that can be done.")
    return sentences
