"""An analysis as one HTML file."""

from engine.tracking.revision import Revision
from service.incident_report.page import page_of
from service.incident_report.view import View, incident_view
from service.records.analysis import Analysis, waveforms_in
from service.records.documents import record_document
from service.records.findings import blank_incident
from service.records.judging import Judged
from service.records.matching import moment_us
from service.records.wording import KINDS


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
    seen = [f" It shows {KINDS[own.kind]}." for own in study.main.disturbances[:1]] if study.main else []
    document = blank_incident(moment_us(study), study.record.name) | {
        "summary": f"No fault and no trip in {study.record.name}.{''.join(seen)}",
        "records": [record_document(study, judged.signals[study]) for study in judged.studies],
    }
    return Revision(document, moment_us(study))
