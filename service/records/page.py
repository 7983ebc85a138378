"""An analysis as one HTML file."""

from adapters.documents import Document
from service.incident_report.page import page_of
from service.incident_report.view import View, incident_view
from service.records.analysis import Analysis, waveforms_in


def analysis_html(analysis: Analysis, report: Document) -> str:
    """Each group of records has its own site where none was given."""
    views: list[View] = []
    for judged in analysis.judged:
        for revision in judged.revisions:
            views.append(
                incident_view(judged.site, revision, waveforms_in(judged.studies), f"incident-{len(views) + 1}")
            )
    notes = [f"{record['name']}: {note}" for record in report["records"] for note in record["notes"]]
    return page_of(report["site"], views, [*notes, *analysis.refused])
