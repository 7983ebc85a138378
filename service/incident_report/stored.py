"""A stored incident, with what it rests on."""

from dataclasses import replace

from adapters.capture import CaptureError
from adapters.documents import Document
from adapters.evidence_capture import read_evidence
from adapters.store.reader import StoreReader
from config.protection import Relay
from config.site import Site
from engine.basics.clock import from_rfc3339, rfc3339
from engine.basics.inputs import Frames
from engine.network.model import site_from
from engine.reports.revision import Revision


def stored_revision(reader: StoreReader, name: str, present: Site | None = None) -> tuple[Site, Revision] | None:
    """The site that judged it and its newest revision, which has frames once it has been final.

    A version 1 store kept no site, so `present` stands in, with the relay settings that were stored.
    """
    document = reader.incident(name)
    if document is None:
        return None
    site = reader.incident_site(name)
    if site is None:
        site, document = _stand_in(present, document), document | {"site_stands_in": True}
    revision = Revision(document, from_rfc3339(document["time"]))
    if not (capture := reader.incident_capture(name)):
        return site, revision
    try:
        frames, events, taps = read_evidence(site, capture)
    except CaptureError:
        return site, replace(revision, frames=Frames.empty())
    # A capture has no word for a stamp that was replaced by the time of arrival.
    unset = {(e["device"], e["signal"], e["time"]) for e in document["events"] if e.get("flag") == "clock"}
    events = [replace(e, flag="clock") if (e.device, e.signal, rfc3339(e.time_us)) in unset else e for e in events]
    return site, replace(revision, frames=frames, events=events, taps=taps)


def _stand_in(present: Site | None, document: Document) -> Site:
    if present is None:
        return Site(version=1, frequency_hz=50)
    stored = [Relay.model_validate(settings) for settings in document["settings"]]
    relays = present.relay | {
        relay.id: relay
        for relay in stored
        if relay.terminal in present.terminal and all(present.kind.get(name) == "breaker" for name in relay.trips)
    }
    # Not a copy, which would bring the look-ups along.
    return site_from(
        {table: getattr(present, table) for table in Site.model_fields} | {"relays": tuple(relays.values())}
    )
