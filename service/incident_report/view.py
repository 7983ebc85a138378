"""One incident as a piece of HTML, and the figures that go in it."""

from collections.abc import Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader

from adapters.documents import Document
from config.site import Site
from engine.incidents.revision import Revision
from engine.waveform import Waveform
from service.incident_report import words
from service.incident_report.sequence import sequence_of_events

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
    document = revision.document
    html = TEMPLATES.get_template("incident.html").render(
        incident=document,
        prefix=prefix,
        facts=words.fault_facts(site, document.get("fault") or {}),
        sequence=sequence_of_events(site, document),
        settings=words.settings_of(site, document),
        charts={"relays": {}, "absent": {}, "measured": [], "notes": []},
        operations=document.get("operations", ()),
    )
    return View(document, html, {})
