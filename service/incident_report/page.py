"""Incidents as one HTML file that needs nothing else."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from config.errors import UserError
from config.site import Site
from engine.records.waveform import Waveform
from engine.reports.revision import Revision
from service.incident_report.view import TEMPLATES, View, incident_view

STATIC = Path(__file__).with_name("static")


class Collected:
    """Called with each revision, it keeps every incident's newest document with the last grounds that came."""

    def __init__(self) -> None:
        self._newest: dict[str, Revision] = {}

    def __call__(self, revision: Revision) -> None:
        earlier = self._newest.get(revision.document["id"])
        if earlier and revision.frames is None:
            revision = replace(earlier, document=revision.document, time_us=revision.time_us)
        self._newest[revision.document["id"]] = revision

    @property
    def revisions(self) -> list[Revision]:
        """Oldest first, without those that were withdrawn."""
        standing = (revision for revision in self._newest.values() if revision.document["status"] != "withdrawn")
        return sorted(standing, key=lambda revision: revision.time_us)


def report_html(
    site: Site,
    revisions: Sequence[Revision],
    waveforms: Mapping[str, Sequence[Waveform]] | None = None,
    notes: Sequence[str] = (),
) -> str:
    views = [
        incident_view(site, revision, (waveforms or {}).get(revision.document["id"], ()), f"incident-{number}")
        for number, revision in enumerate(revisions, 1)
    ]
    return page_of(site.name, views, notes)


def page_of(site_name: str | None, views: Sequence[View], notes: Sequence[str] = ()) -> str:
    charts = {name: figure for view in views for name, figure in view.charts.items()}
    scripts = _scripts() if charts else {}
    allowed = " ".join(scripts) or "'none'"
    # plotly.js writes its own style elements, so styles cannot be held to a hash.
    policy = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; style-src 'unsafe-inline'; img-src data:; "
        f"script-src {allowed}"
    )
    styles = "".join((STATIC / name).read_text("utf-8") for name in ("report.css", "incident.css"))
    return TEMPLATES.get_template("page.html").render(
        site_name=site_name, views=views, notes=notes, charts=charts, policy=policy, styles=styles, scripts=scripts
    )


@cache
def _scripts() -> dict[str, str]:
    """By the hash that allows each."""
    # Found without importing plotly, which is slow.
    spec = find_spec("plotly")
    plotly = Path(spec.origin).with_name("package_data") / "plotly.min.js" if spec and spec.origin else None
    if plotly is None or not plotly.is_file():
        raise UserError("the charts need the plotly package, which is not installed")
    texts = [path.read_text("utf-8") for path in (plotly, STATIC / "charts.js", STATIC / "report.js")]
    return {f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'": text for text in texts}
