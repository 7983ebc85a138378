"""An analysis as one HTML file."""

from engine.analysis.records.matching import moment_us
from engine.basics.facts import Fact
from engine.incident import Incident
from engine.reports.document import incident_document, incident_name
from engine.reports.phrases import say
from engine.reports.revision import Revision
from service.incident_report.page import page_of
from service.incident_report.view import View, incident_view
from service.records.analysis import Analysis, waveforms_in
from service.records.judging import Judged


def analysis_html(analysis: Analysis) -> str:
    """Each group of records has its own site where none was given."""
    views: list[View] = []
    for judged in analysis.judged:
        waveforms = waveforms_in(judged.studies)
        for revision in judged.revisions or [_uneventful(judged)]:
            views.append(incident_view(judged.site, revision, waveforms, f"incident-{len(views) + 1}"))
    return page_of(analysis.site.name if analysis.site else None, views, analysis.refused)


def _uneventful(judged: Judged) -> Revision:
    """A record with no fault and no trip is no incident, but its waveforms are still worth a look."""
    study = judged.studies[0]
    blank = Incident(moment_us(study), None, {study.record.name}, 0, 0)
    seen = [f" It shows {say(Fact(own.kind))}." for own in study.main.disturbances[:1]] if study.main else []
    document = {"id": incident_name(judged.site, blank), "revision": 1} | incident_document(judged.site, blank)
    summary = f"No fault and no trip in {study.record.name}.{''.join(seen)}"
    return Revision(document | {"summary": summary, "records": judged.records}, blank.start_us)
