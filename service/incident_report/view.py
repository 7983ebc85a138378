"""One incident as a piece of HTML, and the figures that go in it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader

from adapters.documents import Document
from config.site import Site
from engine.records.waveform import Waveform
from engine.reports.charts.incident import IncidentPlots, incident_plots
from engine.reports.charts.plot import Plot
from engine.reports.revision import Revision
from service.incident_report import words
from service.incident_report.figures import figure
from service.incident_report.sequence import sequence_of_events
from service.records.readable import told

log = logging.getLogger(__name__)

_WORST_FIRST = ("high", "medium", "low", "normal")
_STAND_IN = "This incident was stored without its site. The charts use its relays' settings with the present network."

TEMPLATES = Environment(
    loader=PackageLoader("service.incident_report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
)
TEMPLATES.filters |= {"moment": words.moment, "spoken": words.spoken, "percent": words.percent}
TEMPLATES.globals |= {
    "VERDICTS": words.VERDICTS,
    "BREAKERS": words.BREAKERS,
    "operation_details": words.operation_details,
}


@dataclass(frozen=True)
class View:
    document: Document
    # Escaped, and without scripts.
    html: str
    # plotly's figures, by the id of the element that each goes in.
    charts: dict[str, Document]


def incident_view(site: Site, revision: Revision, waveforms: Sequence[Waveform] = (), prefix: str = "incident") -> View:
    """`prefix` keeps the ids of several incidents on one page apart."""
    document, plots = revision.document, _plots(site, revision, waveforms)
    figures: dict[str, Document] = {}

    def placed(plot: Plot, level: str = "normal") -> dict[str, object]:
        name = f"{prefix}-chart-{len(figures) + 1}"
        figures[name] = figure(plot, level)
        return {"id": name, "plot": plot}

    # What needs an engineer's eye comes first.
    levels = {o["relay"]: words.VERDICTS[o["verdict"]].level for o in document.get("operations", ())}
    operations = sorted(document.get("operations", ()), key=lambda o: _WORST_FIRST.index(levels[o["relay"]]))
    # Records with no site are given a stand-in relay, of which there is nothing to draw or list.
    has_settings = not document.get("from_records") or any(relay.elements for relay in site.relays)
    charts = {
        "relays": [placed(plot, levels[o["relay"]]) for o in operations for plot in plots.relays.get(o["relay"], ())],
        "measured": [placed(plot) for plot in plots.measured],
        "samples": [placed(plot) for plot in plots.samples],
        "timelines": [placed(plot) for plot in plots.timelines],
        "notes": plots.notes * has_settings + [_STAND_IN] * document.get("site_stands_in", False),
    }
    html = TEMPLATES.get_template("incident.html").render(
        incident=document,
        facts=words.fault_facts(site, document.get("fault") or {}),
        operations=operations,
        superseded=_superseded(document),
        charts=charts,
        sequence=sequence_of_events(site, document),
        records=[told(record) for record in document.get("records", ())],
        settings=words.settings_of(site, document) if has_settings else (),
    )
    return View(document, html, figures)


def _superseded(document: Document) -> list[Document]:
    """The reviews that no verdict shows: those replaced by a later one, or of a relay that is no longer judged."""
    reviews = document.get("reviews", ())
    last = {review["relay"]: review for review in reviews}
    shown = [last.get(operation["relay"]) for operation in document.get("operations", ())]
    return [review for review in reviews if review not in shown]


def _plots(site: Site, revision: Revision, waveforms: Sequence[Waveform]) -> IncidentPlots:
    try:
        return incident_plots(site, revision, waveforms)
    except Exception:
        # The verdicts must be readable whatever becomes of their charts.
        log.exception("cannot chart the incident %r", revision.document["id"])
        return IncidentPlots(notes=["The charts could not be drawn, through a fault in Tripwatch; its log has more."])
