"""What is to be done with a record that the service has taken. All of it runs in a thread, and only reads the store."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from adapters.documents import Document
from adapters.store.reader import StoreReader
from adapters.store.records import StoredRecord, records_of
from config.errors import UserError
from config.site import Site
from engine.alarms.register import Alarm
from engine.basics.clock import from_rfc3339, to_us
from engine.records.alignment import MOST_DRIFT_US, MOST_ZONE_US, align, drift_us, same_recorder
from engine.records.placing import place
from engine.records.signals import signals_of
from engine.records.study import Study
from engine.tracking.revision import Revision
from service.incident_report.stored import stored_revision
from service.records.analysis import judge_alone, studied
from service.records.documents import record_document
from service.records.judging import Judged, judge
from service.records.matching import check_against_streams, likeliest, moment_us, put_on_clock

_MOST_CANDIDATES = 2000
_OWN_TRIED = 3
# Indicators go on reporting after the evidence has been stored.
_RING_KEYS = ("ring", "sections", "suspect_fpis")
_SAME_INCIDENT_US = to_us(5)


@dataclass
class Outcome:
    site: Site
    # The record's document, with its `status` and `incident`, for each record concerned.
    records: dict[Study, Document] = field(default_factory=dict)
    incidents: list[tuple[Revision, list[Alarm]]] = field(default_factory=list)
    # The incident as it was read, which must not have changed by the time that this is adopted.
    basis: Document | None = None


@dataclass(frozen=True)
class Wait:
    """For this incident to become final; or, with none, for the live engine to make one."""

    incident: str | None


def placed_study(stored: StoredRecord, site: Site) -> Study:
    study = studied(stored.files, site)
    place(site, study)
    signals_of(site, study)
    return study


def outcome_of(
    reader: StoreReader, site: Site, new: StoredRecord, now_us: int, waited: Sequence[Wait]
) -> Outcome | Wait:
    study = placed_study(new, site)
    at_us = moment_us(study)
    reach_us = MOST_DRIFT_US * 2 + (0 if study.record.zone_known else MOST_ZONE_US)
    near = reader.incidents(at_us - reach_us, at_us + reach_us, _MOST_CANDIDATES)
    if live := likeliest(site, study, (incident for incident in near if not incident.get("from_records"))):
        if live[0]["status"] != "final" and Wait(live[0]["id"]) not in waited:
            return Wait(live[0]["id"])
        rivals = (
            len(live) > 1 and abs(from_rfc3339(live[1]["time"]) - from_rfc3339(live[0]["time"])) <= 2 * MOST_DRIFT_US
        )
        return merged(reader, site, live[0]["id"], new, rivals)
    if Wait(None) not in waited and drift_us(now_us - at_us, not study.record.zone_known) is not None:
        return Wait(None)

    own = [i for i in near if i.get("from_records") and drift_us(from_rfc3339(i["time"]) - at_us, True) is not None]
    for incident in sorted(own, key=lambda i: abs(from_rfc3339(i["time"]) - at_us))[:_OWN_TRIED]:
        earlier = _studies(_others(reader, incident["id"], new), site)
        study = placed_study(new, site)
        if len(groups := align([*earlier, study], site)) == 1:
            return _outcome(judge_alone(site, groups[0]), incident)
    return _outcome(judge_alone(site, [placed_study(new, site)]), None)


def _others(reader: StoreReader, name: str, new: StoredRecord | None) -> list[StoredRecord]:
    return [record for record in records_of(reader, name) if not new or record.files.digest != new.files.digest]


def _studies(records: Sequence[StoredRecord], site: Site) -> list[Study]:
    """One that the site's `recorders` no longer fit must not keep the others out."""
    studies = []
    for record in records:
        try:
            studies.append(placed_study(record, site))
        except UserError:
            studies.append(studied(record.files, None))
    return studies


def merged(
    reader: StoreReader, present: Site, name: str, new: StoredRecord | None = None, rivals: bool = False
) -> Outcome:
    """A live incident, judged again with all its records, by the site that first judged it and today's `recorders`."""
    if not (found := stored_revision(reader, name, present)):
        return Outcome(present)
    site, stored = found
    site = site.model_copy(update={"recorders": present.recorders})
    earlier = _others(reader, name, new)
    studies = _studies([*earlier, *filter(None, [new])], site)
    # The stored evidence already holds what these gave, so it can no longer vouch for them.
    absorbed = {record["digest"]: record for record in stored.document.get("records", ())}
    for study in studies:
        if known := absorbed.get(study.record.digest):
            study.shift_us, study.clock_doubt = to_us(known["clock_shift_s"]), known.get("clock_doubt")
            for seen, bay in zip(study.seen, known["bays"], strict=False):
                seen.doubts = list(dict.fromkeys(seen.doubts + bay["doubts"]))
        elif twin := next((s for s in studies if s.record.digest in absorbed and same_recorder(s, study)), None):
            study.shift_us, study.clock_doubt = twin.shift_us, twin.clock_doubt
        else:
            put_on_clock(site, study, stored, rivals)
            check_against_streams(site, study, stored)

    judged = judge(site, studies, stored=stored)
    nearest = min(judged.revisions, key=lambda revision: _unlikeness(revision, stored), default=None)
    records = [record_document(study, judged.signals[study]) for study in studies]
    if nearest and stored.frames is not None and abs(nearest.time_us - stored.time_us) <= _SAME_INCIDENT_US:
        ring = {key: stored.document[key] for key in _RING_KEYS if "ring" in stored.document}
        judged.revisions = [replace(nearest, document=nearest.document | ring | {"records": records})]
        return _outcome(judged, stored.document)
    # Nothing to judge it by again, so it only gains the waveforms.
    document = {key: value for key, value in stored.document.items() if key not in ("settings", "site_stands_in")}
    judged.revisions = [replace(stored, document=document | {"records": records})]
    judged.alarms = [alarm for alarm in reader.alarms() if alarm.incident == name and alarm.active]
    return _outcome(judged, stored.document)


def _unlikeness(revision: Revision, stored: Revision) -> tuple[bool, int]:
    ours, theirs = ({operation["relay"] for operation in r.document["operations"]} for r in (revision, stored))
    return bool(theirs) and ours.isdisjoint(theirs), abs(revision.time_us - stored.time_us)


def _outcome(judged: Judged, basis: Document | None) -> Outcome:
    outcome = Outcome(judged.site, basis=basis)
    revisions = sorted(
        judged.revisions, key=lambda r: abs(r.time_us - from_rfc3339(basis["time"])) if basis else r.time_us
    )
    for revision in revisions:
        old = revision.document["id"]
        name = basis["id"] if basis and revision is revisions[0] else old
        alarms = [replace(alarm, incident=name) for alarm in judged.alarms if alarm.incident == old]
        outcome.incidents.append((replace(revision, document=revision.document | {"id": name}), alarms))
    first = outcome.incidents[0][0].document["id"] if revisions else None
    for study in judged.studies:
        state = {"status": "added" if first else "no_incident", "incident": first}
        outcome.records[study] = record_document(study, judged.signals[study]) | state
    return outcome
