"""What is to be done with a record that the service has taken. All of it runs in a thread, and only reads the store."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from adapters.documents import Document
from adapters.store.reader import StoreReader
from adapters.store.records import StoredRecord, records_of
from config.errors import UserError
from config.site import Site
from engine.analysis.records.matching import check_against_streams, likeliest, moment_us, put_on_clock
from engine.basics.clock import NEVER_US, from_rfc3339, to_us
from engine.basics.facts import Fact
from engine.records.alignment import MOST_DRIFT_US, MOST_ZONE_US, align, drift_us, same_recorder
from engine.records.placing import place
from engine.records.signals import signals_of
from engine.records.study import Study
from engine.reports.alarms import INCIDENT_ALARMS, Raised
from engine.reports.revision import Revision, read_incident
from service.incident_report.stored import stored_revision
from service.records.analysis import studied
from service.records.judging import Judged, judge, judge_alone

_MOST_CANDIDATES = 2000
_OWN_TRIED = 3
_SAME_INCIDENT_US = to_us(5)


@dataclass
class Outcome:
    site: Site
    # The record's document, with its `status` and `incident`, for each record concerned.
    records: dict[Study, Document] = field(default_factory=dict)
    incidents: list[tuple[Revision, list[Raised]]] = field(default_factory=list)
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
    documents = {read_incident(document, site): document for document in near if not document.get("from_records")}
    if live := [documents[incident] for incident in likeliest(site, study, documents)]:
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
    incident = read_incident(stored.document, site)
    for study in studies:
        if known := absorbed.get(study.record.digest):
            study.shift_us = to_us(known["clock_shift_s"])
            study.clock_doubt = Fact("as_stored", text=known["clock_doubt"]) if "clock_doubt" in known else None
            for seen, bay in zip(study.seen, known["bays"], strict=False):
                seen.doubts += [Fact("as_stored", text=doubt) for doubt in bay["doubts"]]
        elif twin := next((s for s in studies if s.record.digest in absorbed and same_recorder(s, study)), None):
            study.shift_us, study.clock_doubt = twin.shift_us, twin.clock_doubt
        else:
            put_on_clock(site, study, incident, stored, rivals)
            check_against_streams(site, study, incident, stored)

    judged = judge(site, studies, stored=stored)
    nearest = sorted(judged.incidents, key=lambda each: _unlikeness(each[0], stored))[:1]
    if nearest and stored.frames is not None and abs(nearest[0][0].time_us - stored.time_us) <= _SAME_INCIDENT_US:
        return _outcome(replace(judged, incidents=nearest), stored.document)
    # Nothing to judge it by again, so it only gains the waveforms.
    document = {key: value for key, value in stored.document.items() if key not in ("settings", "site_stands_in")}
    kinds, own = (
        {kind.code: kind for kind in INCIDENT_ALARMS},
        (a for a in reader.alarms() if a.incident == name and a.active),
    )
    alarms = [
        Raised(kinds[alarm.code], alarm.asset, alarm.message, alarm.raised_us) for alarm in own if alarm.code in kinds
    ]
    revision = replace(stored, document=document | {"records": judged.records})
    return _outcome(replace(judged, incidents=[(revision, alarms)]), stored.document)


def _unlikeness(revision: Revision, stored: Revision) -> tuple[bool, int]:
    ours, theirs = ({operation["relay"] for operation in r.document["operations"]} for r in (revision, stored))
    return bool(theirs) and ours.isdisjoint(theirs), abs(revision.time_us - stored.time_us)


def _outcome(judged: Judged, basis: Document | None) -> Outcome:
    """The incident that is nearest the basis keeps its name."""
    incidents = sorted(
        judged.incidents, key=lambda each: abs(each[0].time_us - (from_rfc3339(basis["time"]) if basis else NEVER_US))
    )
    if basis and incidents:
        incidents[0] = (
            replace(incidents[0][0], document=incidents[0][0].document | {"id": basis["id"]}),
            incidents[0][1],
        )
    first = incidents[0][0].document["id"] if incidents else None
    state = {"status": "added" if first else "no_incident", "incident": first}
    records = {study: record | state for study, record in zip(judged.studies, judged.records, strict=True)}
    return Outcome(judged.site, records, incidents, basis)
