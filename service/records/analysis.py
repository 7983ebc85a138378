"""`tripwatch analyse`: from the files of records to a report."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path

from adapters.comtrade.files import Files, files_at, heads_in
from adapters.comtrade.limits import RecordError
from adapters.comtrade.reader import naming, read_record
from adapters.documents import Document, alarm_documents
from config.errors import UserError
from config.recorders import zone_of
from config.site import Site
from engine.basics.clock import DAY_US, EPOCH, plausible
from engine.records.alignment import align
from engine.records.display import waveforms_of
from engine.records.made_up import made_up_site
from engine.records.placing import place
from engine.records.signals import signals_of
from engine.records.study import Study, study_of
from engine.records.waveform import Waveform
from engine.tracking.revision import Revision
from service.records.documents import record_document
from service.records.judging import Judged, judge
from service.records.wording import b_for_c, renamed

# The calendar repeats after 400 years, so such a leap changes nothing in a date but its century.
_CALENDAR_US = 146097 * DAY_US


@dataclass
class Analysis:
    site: Site | None
    judged: list[Judged] = field(default_factory=list)
    # Why each file that was not used was refused.
    refused: list[str] = field(default_factory=list)

    def report(self) -> Document:
        incidents = [revision.document for judged in self.judged for revision in judged.revisions]
        recent = [
            {"reason": "malformed", "source": why.partition(": ")[0], "detail": why.partition(": ")[2], "count": 1}
            for why in self.refused
        ]
        return {
            "site": self.site and self.site.name,
            "incidents": sorted(incidents, key=lambda incident: (incident["time"], incident["id"])),
            "alarms": alarm_documents(alarm for judged in self.judged for alarm in judged.alarms),
            "latest": {},
            "dropped": {"counts": {"malformed": len(recent)} if recent else {}, "recent": recent},
            "records": [record_document(s, judged.signals[s]) for judged in self.judged for s in judged.studies],
        }


def studied(files: Files, site: Site | None, encoding: str | None = None) -> Study:
    """Read and surveyed, on UTC where the site gives its recorder's zone."""
    with naming(files.name):
        record = read_record(files, encoding)
        recorder = (
            next((r for r in site.recorders if r.fits(record.station, record.device, files.name)), None)
            if site
            else None
        )
        if recorder and recorder.encoding and not encoding:
            record = read_record(files, recorder.encoding)
    record.digest = files.digest
    if recorder and recorder.time_zone and not record.zone_known:
        local = (EPOCH + timedelta(microseconds=record.start_us)).replace(tzinfo=zone_of(recorder.time_zone))
        offset_us = (local.utcoffset() or timedelta()) // timedelta(microseconds=1)
        record.start_us, record.trigger_us = record.start_us - offset_us, record.trigger_us - offset_us
        record.zone_known = True
    return study_of(record, recorder)


def analyse(paths: Iterable[Path], site: Site | None, encoding: str | None = None) -> Analysis:
    analysis, digests, studies = Analysis(site), set(), list[Study]()
    for path in paths:
        for head in (heads_in(path) or [path]) if path.is_dir() else [path]:
            for files in _files(head, analysis.refused):
                if files.digest in digests:
                    continue
                digests.add(files.digest)
                try:
                    study = studied(files, site, encoding)
                    if site:
                        place(site, study, {seen.terminal or "" for s in studies for seen in s.placed}, guess=True)
                        signals_of(site, study)
                    studies.append(study)
                except UserError as error:
                    analysis.refused.append(str(error))
    analysis.judged = [judge_alone(site, group) for group in align(studies, site)]
    return analysis


def _files(path: Path, refused: list[str]) -> list[Files]:
    try:
        with naming(path):
            if path.is_dir():
                raise RecordError("the folder holds no .cfg, .cff or .zip")
            return files_at(path)
    except RecordError as error:
        refused.append(str(error))
    except OSError as error:
        refused.append(f"{error.filename or path}: {error.strerror}")
    return []


def judge_alone(site: Site | None, group: Sequence[Study]) -> Judged:
    """With no other evidence; and on a site made up from the records, where none of them is of the real one."""
    made_up = not (site and any(study.placed for study in group))
    for study in (study for study in group if site and study.seen and not study.placed):
        study.record.notes.append("None of its bays is known to be a terminal of the site: list it in `recorders`.")
    site = made_up_site(group) if made_up or not site else site
    # The engine takes a stamp before 2001 for a clock that is unset, and a record may well be as old.
    leap_us = 0 if all(plausible(study.start_us - DAY_US, study.start_us) for study in group) else _CALENDAR_US
    for study in group:
        study.record.start_us, study.record.trigger_us = (
            study.record.start_us + leap_us,
            study.record.trigger_us + leap_us,
        )
    judged = judge(site, group, made_up)
    for study in group:
        study.record.start_us, study.record.trigger_us = (
            study.record.start_us - leap_us,
            study.record.trigger_us - leap_us,
        )
    if leap_us:
        judged.revisions = [_leapt_back(revision) for revision in judged.revisions]
        judged.alarms = [
            replace(alarm, raised_us=alarm.raised_us - leap_us, incident=_true_years(alarm.incident or ""))
            for alarm in judged.alarms
        ]
    backwards = {seen.measured.swapped for study in group for seen in study.placed} == {True}
    if backwards:
        judged.alarms = [replace(alarm, message=renamed(alarm.message, b_for_c)) for alarm in judged.alarms]
    for number, revision in enumerate(judged.revisions):
        document = renamed(revision.document, b_for_c) if backwards else revision.document
        records = [record_document(study, judged.signals[study]) for study in group]
        judged.revisions[number] = replace(revision, document=document | {"from_records": True, "records": records})
    return judged


def _true_years(text: str) -> str:
    return re.sub(r"\b(2[1-6]\d\d)(?=-?\d\d-?\d\dT\d\d)", lambda year: str(int(year[0]) - 400), text)


def _leapt_back(revision: Revision) -> Revision:
    frames = revision.frames
    if frames is not None:
        frames = replace(frames, time_us=frames.time_us - _CALENDAR_US, arrival_us=frames.arrival_us - _CALENDAR_US)
    events = [
        replace(e, time_us=e.time_us - _CALENDAR_US, arrival_us=e.arrival_us - _CALENDAR_US) for e in revision.events
    ]
    document = json.loads(_true_years(json.dumps(revision.document)))
    return Revision(document, revision.time_us - _CALENDAR_US, frames, events, revision.taps)


def waveforms_in(studies: Iterable[Study]) -> list[Waveform]:
    return [wave for study in studies for wave in waveforms_of(study.record, study.shown_bays, study.start_us)]
