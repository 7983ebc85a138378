"""Turns a record's files into a Record."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from adapters.comtrade.cfg import parse_cfg
from adapters.comtrade.code_pages import decoded
from adapters.comtrade.companions import add_model_file, add_sel_header
from adapters.comtrade.dat import declared_samples, read_samples, sample_times_s, scale
from adapters.comtrade.files import Files
from adapters.comtrade.limits import RecordError
from engine.basics.clock import to_us
from engine.records.record import Record

_LONGEST_S = 366 * 86400


@contextmanager
def naming(name: object) -> Iterator[None]:
    """Puts the file's name before any refusal."""
    try:
        yield
    except RecordError as error:
        raise RecordError(f"{name}: {error}") from None


def read_record(files: Files, encoding: str | None = None) -> Record:
    text, encoding = decoded(files.parts["cfg"], encoding)
    cfg = parse_cfg(text)
    stamps, values, bits = read_samples(cfg, files.parts["dat"])
    # Stored numbers that are not whole have no step, whatever the multiplier.
    analogues = cfg.analogues
    if cfg.sample_type in ("ASCII", "FLOAT32"):
        head = np.nan_to_num(values[:, :256])
        whole = (head == np.floor(head)).all(axis=1) & (cfg.sample_type == "ASCII")
        analogues = [c if counted else replace(c, step=0) for c, counted in zip(analogues, whole, strict=True)]
    scale(cfg, values)
    time_s, notes = sample_times_s(cfg, stamps), cfg.notes
    if np.abs(time_s).max() > _LONGEST_S:
        raise RecordError("its samples span over a year, so its rates or stamps are wrong")

    found, declared = len(stamps), declared_samples(cfg, len(stamps))
    if found < declared:
        notes.append(f"The record is truncated: it holds {found} of the {declared} samples that its .cfg declares.")
    elif found > declared > 0:
        notes.append(f"It holds {found} samples, and its .cfg declares {declared}.")
    if (time_s[1:] - time_s[:-1]).min(initial=1) <= 1e-9:
        rising = np.append(True, time_s[1:] > np.maximum.accumulate(time_s)[:-1] + 1e-9)
        notes.append(f"{(~rising).sum()} samples are stamped no later than earlier ones, and are left out.")
        time_s, values, bits = time_s[rising], values[:, rising], bits[rising]

    start_us, trigger_us = cfg.start_us, cfg.trigger_us
    # Some meters give the trigger's time twice, and count their stamps from it.
    if start_us == trigger_us and -_LONGEST_S < stamps[0] * cfg.stamp_unit_s < 0:
        start_us += to_us(stamps[0] * cfg.stamp_unit_s)
    if not start_us <= trigger_us <= start_us + to_us(time_s[-1] + 3600):
        notes.append("Its trigger's time is not within it, and is ignored.")
        trigger_us = start_us
    offset_us = cfg.utc_offset_us or 0
    record = Record(
        files.name,
        cfg.station,
        cfg.device,
        f"{cfg.revision} {cfg.sample_type}, {encoding}",
        cfg.frequency_hz,
        start_us - offset_us,
        trigger_us - offset_us,
        cfg.utc_offset_us is not None,
        time_s,
        analogues,
        values,
        cfg.bit_names,
        bits,
        found < declared,
        notes=notes,
    )
    add_sel_header(record, decoded(files.parts.get("hdr", b""))[0])
    if "dmf" in files.parts:
        add_model_file(record, decoded(files.parts["dmf"])[0])
    return record
