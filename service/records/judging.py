"""Has the records of one disturbance analysed, with whatever else is known of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from adapters.documents import Document
from config.site import Site
from engine.alarms.register import Alarm, Register
from engine.analysis.analyse import analyse
from engine.analysis.grounds import Grounds
from engine.analysis.records.bundling import bundle_of
from engine.analysis.records.made_up import made_up_site
from engine.evidence.bundle import Records
from engine.records.signals import Signals, signals_of
from engine.records.study import Study
from engine.reports.alarms import Raised, alarms_of, take_over_alarms
from engine.reports.document import incident_document, incident_name
from engine.reports.record_document import record_document
from engine.reports.revision import Revision, read_incident
from engine.reports.ring_document import hint_document, with_hint

_RING_KEYS = ("ring", "sections", "suspect_fpis")


@dataclass
class Judged:
    site: Site
    signals: Mapping[Study, Signals]
    # Each incident, with its alarms.
    incidents: list[tuple[Revision, list[Raised]]]

    @property
    def studies(self) -> list[Study]:
        return list(self.signals)

    @property
    def revisions(self) -> list[Revision]:
        return [revision for revision, _ in self.incidents]

    @property
    def records(self) -> list[Document]:
        return [record_document(study, signals) for study, signals in self.signals.items()]

    def raised(self) -> list[Alarm]:
        register = Register()
        for revision, alarms in self.incidents:
            take_over_alarms(register, revision.document["id"], alarms, self.site, revision.time_us)
        return list(register.alarms.values())


def judge(site: Site, studies: Sequence[Study], made_up: bool = False, stored: Revision | None = None) -> Judged:
    signals = {study: signals_of(site, study, made_up) for study in studies}
    records = Records(signals, made_up, read_incident(stored.document, site) if stored else None)
    judged = Judged(site, signals, [])
    more = {"records": judged.records} | ({} if stored else {"from_records": True})
    for incident, ring, grounds in analyse(bundle_of(site, records, stored or Grounds())).findings:
        # Indicators go on reporting after the evidence has been stored.
        hint = (
            {key: stored.document[key] for key in _RING_KEYS}
            if stored and "ring" in stored.document
            else hint_document(ring.hint)
            if ring
            else {}
        )
        document = {"id": incident_name(site, incident), "revision": 1} | with_hint(
            incident_document(site, incident), hint
        )
        alarms = [] if made_up else list(alarms_of(site, incident))
        judged.incidents.append((Revision(document | more, incident.start_us).resting_on(grounds), alarms))
    return judged


def judge_alone(site: Site | None, group: Sequence[Study]) -> Judged:
    """With no other evidence; and on a site made up from the records, where none of them is of the real one."""
    for study in (study for study in group if site and study.seen and not study.placed):
        study.record.notes.append("None of its bays is known to be a terminal of the site: list it in `recorders`.")
    if site and any(study.placed for study in group):
        return judge(site, group)
    return judge(made_up_site(group), group, made_up=True)
