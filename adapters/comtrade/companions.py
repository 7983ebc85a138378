"""What the files beside a record add: SEL's .hdr, and the .dmf of Chinese recorders."""

import re

import numpy as np

from config.base import polar
from engine.basics.fault_types import FAULT_TYPES
from engine.records.record import LineData, Record

_NUMBER = r"[-+]?\d{1,9}(?:\.\d{0,12})?"
_SEL = re.compile(r"\bSEL-?\d")
_TAG = re.compile(r"<(?:\w{1,9}:)?(Bus|ACVChn|Line|RX|ACC_Bran)\b([^<>]{0,2000})>")


def add_sel_header(record: Record, header: str) -> None:
    """The relay's result and its line; and whether the samples are its filter's, whose peak is the RMS value."""
    if not _SEL.search(f"{record.station} {record.device} {header[:2000]}"):
        return
    # The first of each: the summary, and then the active group of settings.
    pairs = re.findall(r'\b([\w/]{1,12}) {0,9}(?::?= {0,9}|,")([^\s",]{1,20})', header)
    said = dict(reversed(pairs))
    numbers = {key: float(value) for key, value in said.items() if re.fullmatch(_NUMBER, value)}
    kind = said.get("EVENT", "")
    currents_a = [numbers[key] for key in ("IA", "IB", "IC") if key in numbers]
    reported = {"type": kind if kind in FAULT_TYPES else None, "distance_km": numbers.get("LOCATION")}
    reported["current_a"] = max(currents_a, default=None)
    record.reported = {key: value for key, value in reported.items() if value is not None}
    record.filtered = _peak_is_rms(record, max(currents_a, default=0))

    ct_ratio, vt_ratio = (numbers.get(a) or numbers.get(b, 0) for a, b in (("CTR", "CTRW"), ("PTR", "PTRY")))
    z1_ohm, z1_deg, z0_ohm, z0_deg, length = (numbers.get(k, 0) for k in ("Z1MAG", "Z1ANG", "Z0MAG", "Z0ANG", "LL"))
    if min(ct_ratio, vt_ratio, z1_ohm, z1_deg, z0_ohm, z0_deg, length) > 0 and max(z1_deg, z0_deg) <= 90:
        z1, z0 = (polar(ohm * vt_ratio / ct_ratio, deg) for ohm, deg in ((z1_ohm, z1_deg), (z0_ohm, z0_deg)))
        record.lines.append(LineData("Line", length, z1, z0, length_unit_known=False))


def _peak_is_rms(record: Record, reported_a: float) -> bool:
    """An event report has a few samples locked to each cycle; the relay's raw oscillography has thousands a second."""
    if len(record.time_s) < 2 or not record.frequency_hz:
        return False
    per_cycle = 1 / (float(np.median(np.diff(record.time_s))) * record.frequency_hz)
    if not any(abs(per_cycle / count - 1) < 0.02 for count in (4, 8, 16, 32)):
        return False
    rows = [row for row, channel in enumerate(record.analogues) if channel.name.upper() in ("IA", "IB", "IC")]
    if not (reported_a > 0 and rows):
        return per_cycle < 20
    # Some converters have already scaled the samples, which the relay's own figure shows.
    return bool(np.abs(np.nan_to_num(record.values[rows])).max() < 1.25 * reported_a)


def add_model_file(record: Record, text: str) -> None:
    """Tag by tag, since recorders write XML that no parser accepts."""
    buses: list[dict[str, str]] = []
    lines: list[dict[str, str]] = []
    owner: dict[str, str] = {}
    for tag, body in _TAG.findall(text):
        attributes = dict(re.findall(r'(\w{1,30})="([^"]*)"', body))
        if tag in ("Bus", "Line"):
            owner = attributes
            (buses if tag == "Bus" else lines).append(owner)
        else:
            owner |= attributes | owner

    def number(attributes: dict[str, str], key: str) -> float:
        return float(attributes[key]) if re.fullmatch(_NUMBER, attributes.get(key, "")) else 0

    voltages = {bus.get("idx"): int(number(bus, "ua_idx")) - 1 for bus in buses}
    for line in lines:
        length_km, current = number(line, "LinLen"), int(number(line, "ia_idx")) - 1
        z1, z0 = (complex(number(line, f"r{n}"), number(line, f"x{n}")) for n in "10")
        # Ohms a kilometre: anything else is a placeholder, or for the whole line.
        if length_km > 0 and current >= 0 and 0.03 < z1.imag < 1 and z0.imag > 0 and min(z1.real, z0.real) >= 0:
            voltage, backwards = voltages.get(line.get("bus_ID")), line.get("dir", "").upper() == "NEG"
            name = line.get("line_name") or "Line"
            record.lines.append(LineData(name, length_km, z1 * length_km, z0 * length_km, current, voltage, backwards))
