"""`tripwatch analyse`: from the files of records to a report."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from adapters.comtrade.files import Files, files_at, heads_in
from adapters.comtrade.limits import RecordError
from adapters.comtrade.reader import naming, read_record
from adapters.documents import Document, alarm_documents
from config.errors import UserError
from config.recorders import zone_of
from config.site import Site
from engine.basics.clock import EPOCH
from engine.records.alignment import align
from engine.records.display import waveforms_of
from engine.records.placing import place
from engine.records.signals import signals_of
from engine.records.study import Study, study_of
from engine.records.waveform import Waveform
from service.records.judging import Judged, judge_alone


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
            "alarms": alarm_documents(alarm for judged in self.judged for alarm in judged.raised()),
            "latest": {},
            "dropped": {"counts": {"malformed": len(recent)} if recent else {}, "recent": recent},
            "records": [record for judged in self.judged for record in judged.records],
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


def waveforms_in(studies: Iterable[Study]) -> list[Waveform]:
    return [wave for study in studies for wave in waveforms_of(study.record, study.shown_bays, study.start_us)]
