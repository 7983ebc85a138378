"""Chooses an incident's charts."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from config.site import Site
from engine.elements.relay import elements_of
from engine.incident import ACCUSATIONS
from engine.records.waveform import Waveform
from engine.reports.charts.bias import alpha_plot, bus_differential_plot, differential_plot, restricted_earth_fault_plot
from engine.reports.charts.curve import curve_plot
from engine.reports.charts.impedance import impedance_plot
from engine.reports.charts.level import level_plot
from engine.reports.charts.over_time import terminal_plot, waveform_plots
from engine.reports.charts.plot import Plot
from engine.reports.charts.subject import Charted, Subject
from engine.reports.charts.timeline import digital_plots, timeline_plot
from engine.reports.phrases import say
from engine.reports.revision import Revision

_MOST_TERMINALS = 12
_DRAWINGS: dict[str, Callable[[Subject, Any, int], Plot]] = {
    "impedance": impedance_plot,
    "curve": curve_plot,
    "bias": differential_plot,
    "earth_bias": restricted_earth_fault_plot,
    "bus_bias": bus_differential_plot,
    "alpha": alpha_plot,
    "level": level_plot,
}


@dataclass
class IncidentPlots:
    # Each relay's planes and curves, in the order of the operations.
    relays: dict[str, list[Plot]] = field(default_factory=dict)
    measured: list[Plot] = field(default_factory=list)
    samples: list[Plot] = field(default_factory=list)
    timelines: list[Plot] = field(default_factory=list)
    # Why a chart is absent, or is not to be trusted.
    notes: list[str] = field(default_factory=list)


def incident_plots(site: Site, revision: Revision, waveforms: Sequence[Waveform] = ()) -> IncidentPlots:
    plots, charted = IncidentPlots(), None
    if revision.document.get("status") == "provisional":
        plots.notes.append("The charts follow when the incident is final, and its frames are stored.")
    elif revision.frames is None:
        plots.notes.append("No frames were kept with this incident, so there are no charts of its phasors.")
    else:
        charted = Charted(site, revision)
        _add_phasor_plots(plots, charted)
    plots.samples += waveform_plots(waveforms, revision.time_us, charted)
    plots.timelines += digital_plots(waveforms, revision.time_us)
    return plots


def _add_phasor_plots(plots: IncidentPlots, charted: Charted) -> None:
    site, traces = charted.site, charted.evidence.traces
    judged = ((site.relay[o.relay], o) for o in charted.incident.operations if o.relay in site.relay)
    subjects = [
        Subject(charted, r.in_group(o.setting_group) if o.setting_group and o.setting_group in r.groups else r, o)
        for r, o in judged
    ]
    for subject in subjects:
        name = subject.relay.id
        if subject.relay.terminal not in traces:
            plots.notes.append(f"{name} has no chart: there are no frames from {subject.relay.terminal}.")
        elif subject.contradicts_verdict:
            plots.notes.append(f"{name} has no chart: the kept frames do not give its verdict.")
        else:
            plots.relays[name] = list(_relay_plots(subject))
            if not plots.relays[name]:
                plots.notes.append(f"{name} has no chart: {_why_none(subject)}.")
    terminals = _terminals(charted, subjects)
    drawn = (terminal_plot(charted, terminal) for terminal in terminals[:_MOST_TERMINALS])
    plots.measured += [plot for plot in drawn if plot.series]
    if len(terminals) > _MOST_TERMINALS:
        plots.notes.append(f"Currents and voltages are left out for {', '.join(terminals[_MOST_TERMINALS:])}.")
    if not traces and not subjects:
        plots.notes.append("No phasors were measured near this incident.")
    plots.timelines += filter(None, [timeline_plot(charted, subjects)])


def _terminals(charted: Charted, subjects: list[Subject]) -> list[str]:
    """Those of the relays and of the faulted asset; all that were measured, where those are none."""
    site, traces, fault = charted.site, charted.evidence.traces, charted.incident.fault
    own = [subject.relay.terminal for subject in sorted(subjects, key=lambda s: s.operation.verdict not in ACCUSATIONS)]
    assets = [
        fault.asset if fault else None,
        *(a for name in own if (a := site.terminal[name].asset) in site.transformer),
    ]
    wanted = [
        *own,
        fault.terminal if fault else None,
        *(t.id for asset in assets for t in charted.evidence.network.ends_of(asset or "")),
    ]
    measured = [name for name in traces if not traces[name].inferred_from]
    return [name for name in dict.fromkeys(wanted) if name in measured and name] or measured


def _spoken_of(subject: Subject) -> list[str]:
    """The elements that the verdict rests on, first; where the relay fell short, all that were meant for the fault."""
    elements = elements_of(subject.relay)
    names = [*(subject.judged or ())[:1], subject.operation.element]
    names += [trip.element for trip in subject.trips]
    fault = subject.charted.incident.fault
    if subject.operation.element not in elements:
        names += elements
    elif subject.operation.verdict in ("beyond_capability", "failure_to_trip") and fault and fault.type:
        names += [name for name, element in elements.items() if element.meant_for(fault.type)]
    known = (elements[name] for name in map(str, names) if name in elements)
    return [name for element in known if (name := element.speeds_up or element.id) in elements]


def _relay_plots(subject: Subject) -> Iterator[Plot]:
    elements, planes = elements_of(subject.relay), defaultdict(list)
    for name in dict.fromkeys(_spoken_of(subject)):
        if plane := elements[name].plane:
            planes[plane].append(name)
    for plane, names in planes.items():
        if focus := subject.focus(names):
            yield _DRAWINGS[plane.kind](subject, elements[focus[0]], focus[1])


def _why_none(subject: Subject) -> str:
    drawable = [name for name in _spoken_of(subject) if elements_of(subject.relay)[name].plane]
    if drawable:
        return f"no usable frame gives {say(subject.case.reaches[drawable[0]].needs)} at the time"
    return "the element that acted is logic, with no characteristic to draw"
