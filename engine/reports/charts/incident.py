"""Chooses an incident's charts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from config.protection import AnyElement, Differential, Distance, Overcurrent, RestrictedEarthFault, Teleprotection
from config.site import Site
from engine.analysis.verdicts.operation import ACCUSATIONS
from engine.elements.elements import meant_for
from engine.records.waveform import Waveform
from engine.reports.charts.bias import differential_plot, restricted_earth_fault_plot
from engine.reports.charts.curve import curve_plot
from engine.reports.charts.impedance import impedance_plot
from engine.reports.charts.over_time import terminal_plot, waveform_plots
from engine.reports.charts.plot import Plot
from engine.reports.charts.reread import Reread, Subject
from engine.reports.charts.timeline import digital_plots, timeline_plot
from engine.tracking.revision import Revision

_MOST_TERMINALS = 12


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
    plots, reread = IncidentPlots(), None
    if revision.document.get("status") == "provisional":
        plots.notes.append("The charts follow when the incident is final, and its frames are stored.")
    elif revision.frames is None:
        plots.notes.append("No frames were kept with this incident, so there are no charts of its phasors.")
    else:
        reread = Reread(site, revision, revision.frames)
        _add_phasor_plots(plots, reread)
    plots.samples += waveform_plots(waveforms, revision.time_us, reread)
    plots.timelines += digital_plots(waveforms, revision.time_us)
    return plots


def _add_phasor_plots(plots: IncidentPlots, reread: Reread) -> None:
    site, traces = reread.site, reread.evidence.traces
    operations = [o for o in reread.document.get("operations", ()) if o["relay"] in site.relay]
    subjects = [Subject(reread, site.relay[operation["relay"]], operation) for operation in operations]
    for subject in subjects:
        name, verdict = subject.relay.id, subject.published["verdict"]
        if subject.relay.terminal not in traces:
            plots.notes.append(f"{name} has no chart: there are no frames from {subject.relay.terminal}.")
        elif verdict != "undetermined" and verdict != (subject.operation and subject.operation.verdict):
            plots.notes.append(f"{name} has no chart: the kept frames, judged again, do not give its verdict.")
        else:
            plots.relays[name] = list(_relay_plots(subject))
            if not plots.relays[name]:
                plots.notes.append(f"{name} has no chart: {_why_none(subject)}.")
    terminals = _terminals(reread, subjects)
    drawn = (terminal_plot(reread, terminal) for terminal in terminals[:_MOST_TERMINALS])
    plots.measured += [plot for plot in drawn if plot.series]
    if len(terminals) > _MOST_TERMINALS:
        plots.notes.append(f"Currents and voltages are left out for {', '.join(terminals[_MOST_TERMINALS:])}.")
    if not traces and not subjects:
        plots.notes.append("No phasors were measured near this incident.")
    plots.timelines += filter(None, [timeline_plot(reread, subjects)])


def _terminals(reread: Reread, subjects: list[Subject]) -> list[str]:
    """Those of the relays and of the faulted asset; all that were measured, where those are none."""
    site, traces, fault = reread.site, reread.evidence.traces, reread.document.get("fault") or {}
    own = [
        subject.relay.terminal for subject in sorted(subjects, key=lambda s: s.published["verdict"] not in ACCUSATIONS)
    ]
    assets = [fault.get("asset"), *(a for name in own if (a := site.terminal[name].asset) in site.transformer)]
    wanted = [*own, fault.get("seen_at"), *(t.id for asset in assets for t in site.terminals_of(asset or ""))]
    return [name for name in dict.fromkeys(wanted) if name and name in traces] or list(traces)


def _plane_of(element: AnyElement) -> str | None:
    """The same for elements that share a chart."""
    match element:
        case Distance():
            return "distance"
        case Overcurrent():
            return f"overcurrent {element.quantity}"
        case Differential() | RestrictedEarthFault():
            return f"unit {element.id}"
    return None


def _spoken_of(subject: Subject) -> list[str]:
    """The elements that the verdict rests on, first; where the relay fell short, all that were meant for the fault."""
    elements = subject.relay.primary
    names = [*(subject.judged or ())[:1], subject.published.get("element")]
    names += [trip.name.removesuffix(".Op") for trip in subject.trips]
    fault = subject.reread.finding.fault
    if subject.published.get("element") not in elements:
        names += elements
    elif subject.published["verdict"] in ("beyond_capability", "failure_to_trip") and fault and fault.type:
        names += [name for name, element in elements.items() if meant_for(element, fault.type)]
    known = (elements[name] for name in names if name in elements)
    return [element.local_element if isinstance(element, Teleprotection) else element.id for element in known]


def _relay_plots(subject: Subject) -> Iterator[Plot]:
    elements, planes = subject.relay.primary, defaultdict(list)
    for name in dict.fromkeys(_spoken_of(subject)):
        if plane := _plane_of(elements[name]):
            planes[plane].append(name)
    for name, row in filter(None, map(subject.focus, planes.values())):
        match elements[name]:
            case Distance():
                yield impedance_plot(subject, name, row)
            case Overcurrent() as element:
                yield curve_plot(subject, element, row)
            case Differential() as element:
                yield differential_plot(subject, element, row)
            case RestrictedEarthFault() as element:
                yield restricted_earth_fault_plot(subject, element, row)


def _why_none(subject: Subject) -> str:
    drawable = [name for name in _spoken_of(subject) if _plane_of(subject.relay.primary[name])]
    if drawable:
        return f"no usable frame gives {subject.case.reaches[drawable[0]].needs} at the time"
    return "the element that acted is logic, with no characteristic to draw"
