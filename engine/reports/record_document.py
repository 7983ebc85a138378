"""A record as plain data: what it is, how its channels were mapped, and what each bay saw."""

from engine.analysis.records.survey import recorded_fault
from engine.basics.clock import SECOND_US, rfc3339
from engine.basics.fault_types import b_for_c
from engine.incident import Incident
from engine.records.bays import in_amperes
from engine.records.disturbance import Disturbance
from engine.records.names import ChannelSet
from engine.records.signals import Signals
from engine.records.study import Seen, Study
from engine.reports.document import Document, fault_document
from engine.reports.phrases import say

_ZONE_NOTE = "Its clock's time zone is not known, and is taken as UTC."


def record_document(study: Study, signals: Signals | None = None) -> Document:
    record, main = study.record, study.main
    shifted = [f"Its clock was put {'forward' if study.shift_us > 0 else 'back'} by {abs(study.shift_us) / 1e6:.3f} s."]
    document = {
        "name": record.name,
        "digest": record.digest,
        "station": record.station,
        "device": record.device,
        "format": record.format,
        "frequency_hz": record.frequency_hz,
        "start": rfc3339(study.start_us),
        "trigger": rfc3339(record.trigger_us + study.shift_us),
        "clock_shift_s": study.shift_us / SECOND_US,
        "duration_s": round(float(record.time_s[-1]), 6),
        "samples": len(record.time_s),
        "analogue_channels": len(record.analogues),
        "digital_channels": len(record.bit_names),
        "truncated": record.truncated,
        "notes": record.notes + (shifted if study.shift_us else [] if record.zone_known else [_ZONE_NOTE]),
        "bays": [_bay(study, seen, seen is main) for seen in study.seen],
        "bits": [
            {
                "name": bit.name,
                "role": bit.role,
                "rises_s": [round(t, 5) for t in bit.rises_s],
                "falls_s": [round(t, 5) for t in bit.falls_s],
            }
            | dict(zip(("device", "signal"), signals.mapped.get(bit.row, ()) if signals else (), strict=False))
            for bit in study.bits
        ],
    }
    optional = {"reported": record.reported, "clock_doubt": study.clock_doubt and say(study.clock_doubt)}
    return document | {key: value for key, value in optional.items() if value}


def _channels(study: Study, own: ChannelSet | None, letter: str) -> dict[str, str]:
    if own is None:
        return {}
    keys = [letter + phases for phases in (("ab", "bc", "ca") if own.between_lines else "abc")]
    rows = zip([*keys, f"3{letter}0"], [*own.rows, own.residual], strict=True)
    return {key: study.record.analogues[row].name for key, row in rows if row is not None}


def _bay(study: Study, seen: Seen, main: bool) -> Document:
    bay, measured = seen.bay, seen.measured
    channels = _channels(study, bay.voltages, "v") | _channels(study, bay.currents, "i")
    channels |= {} if bay.neutral is None else {"in": study.record.analogues[bay.neutral].name}
    notes = list(measured.derived) + ["Its phases turn A-C-B."] * measured.swapped
    if abs(bay.current_gain) == 1 and not in_amperes(study.record, bay):
        notes.append("Its currents are not stated in amperes, and are given as they are written.")
    if measured.off_frequency:
        notes.append(
            f"Its frequency is {study.record.frequency_hz + measured.slip_hz:.0f} Hz, so its phasors are rough."
        )
    if main and bay.line and not bay.line.length_unit_known:
        notes.append("The relay's line length has no unit; distances are in that unit, though called km.")
    disturbances = [
        {"kind": own.kind, "start_s": round(own.start_s, 4), "end_s": round(own.end_s, 4)}
        | (_fault(study, seen, own) if own.kind == "fault" else {})
        | ({} if own.forward is None else {"direction": "forward" if own.forward else "reverse"})
        for own in seen.disturbances
    ]
    distortions = [
        {"channel": channel, "kind": own.kind, "start_s": round(own.start_s, 4), "end_s": round(own.end_s, 4)}
        for channel, own in measured.distortions
    ]
    percents = measured.second_harmonic_percent(measured.t, measured.i)
    return {
        "name": bay.name,
        "terminal": seen.terminal,
        "main": main,
        "channels": channels,
        "voltage_kv": float(f"{measured.level_v * 3**0.5 / 1000:.4g}") or None,
        "second_harmonic_percent": round(float(percents.max(initial=0)), 1),
        "disturbances": disturbances,
        "distortions": distortions[:50],
        "notes": notes,
        "doubts": list(dict.fromkeys(map(say, seen.doubts))),
    }


def _fault(study: Study, seen: Seen, own: Disturbance) -> Document:
    """In the keys of an incident's `fault`."""
    incident = Incident(study.start_us, fault := recorded_fault(study, seen, own, study.start_us), set())
    if seen.measured.swapped:
        incident.rename_phases(b_for_c)
    return {key: value for key, value in fault_document(fault, study.start_us).items() if key != "seen_at"}
