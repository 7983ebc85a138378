"""Soundly set sites as plain tables, and ways to spoil and mend them."""

import copy
import json
from itertools import pairwise

from config.site import Site
from engine.audit.checks import audit
from tests.support.story import Z0, Z1, overcurrent, relay, zone

CABLE = {"z1_ohm_per_km": [0.136, 0.0833], "z0_ohm_per_km": [1.186, 0.707], "c1_nf_per_km": 380, "c0_nf_per_km": 380}
OVERHEAD = {"z1_ohm_per_km": [Z1.real, Z1.imag], "z0_ohm_per_km": [Z0.real, Z0.imag]}
THERMAL = {
    "cooling": "ONAF",
    "top_oil_rise_k": 45,
    "winding_gradient_k": 18,
    "load_loss_kw": 110,
    "no_load_loss_kw": 15,
    "oti_alarm_c": 90,
    "wti_alarm_c": 105,
    "oti_trip_c": 100,
    "wti_trip_c": 115,
}
TAPS = {"count": 17, "nominal": 5, "step_percent": 1.25}


def end(asset, bus, device="breaker"):
    return {"id": f"{asset}-{bus}", "asset": asset, "bus": bus, device: f"CB-{asset}-{bus}"}


def line(name, start, finish, km, constants=OVERHEAD):
    return {"id": name, "from": start, "to": finish, "length_km": km, **constants}


def source(bus, x_ohm):
    return {"id": f"Grid-{bus}", "bus": bus, "z1_ohm": [0, x_ohm], "z0_ohm": [0, x_ohm]}


def inverse(name, pickup_a, tms):
    return overcurrent(name, "phase", pickup_a, curve="iec_standard_inverse", tms=tms)


def ref(pickup_a, **more):
    return {"id": "REF", "type": "restricted_earth_fault", "pickup_a": pickup_a, **more}


def differential(pickup_pu=0.3, **more):
    return {"id": "DIF", "type": "differential", "pickup_pu": pickup_pu, "slope": 0.3, **more}


def tables(*parts):
    joined = {}
    for part in parts:
        for name, rows in part.items():
            joined.setdefault(name, []).extend(rows)
    return json.loads(json.dumps(joined))


def protected_line(name, start, finish, km):
    zones = [
        zone("Z1", 0.8 * km),
        zone("Z2", 1.2 * km, 0.4),
        overcurrent("DEF", "earth", 150, 1.2, direction="forward"),
    ]
    return {
        "lines": [line(name, start, finish, km)],
        "terminals": [end(name, start), end(name, finish)],
        "relays": [relay(f"21-{name}-{bus}", f"{name}-{bus}", *zones, max_load_mva=120) for bus in (start, finish)],
    }


def substation(hv, n="", rmus=3):
    """A 132/11 kV transformer, its board, and a radial cable with an FPI at each RMU but the last."""
    unit, buses = f"T{n}", [f"LV{n}", *(f"R{n}{k}" for k in "abcdefghijklmnopqrst"[:rmus])]
    cables = [line(f"C{n}{bus[-1]}", before, bus, 3 / rmus, CABLE) for before, bus in pairwise(buses)]
    switches = [end(cable["id"], cable["from"], "switch") for cable in cables[1:]]
    circuit = {"knee_v": 250, "ct_resistance_ohm": 5, "lead_resistance_ohm": 1, "stabilising_resistor_ohm": 1500}
    both = {"trips": [f"CB-{unit}-{hv}", f"CB-{unit}-LV{n}"]}
    return {
        "buses": [{"id": bus, "kv": 11, "earthing": "resistance"} for bus in buses],
        "lines": cables,
        "transformers": [
            {"id": unit, "hv": hv, "lv": buses[0], "mva": 20, "vector_group": "Dyn11", "impedance_percent": 12}
            | {"lv_neutral_ohm": [6.35, 0], "taps": TAPS, "thermal": THERMAL}
        ],
        "terminals": [end(unit, hv), end(unit, buses[0]), end(f"C{n}a", buses[0]), *switches],
        "fpis": [
            {"id": f"FPI-{t['bus']}", "terminal": t["id"], "detects": "earth", "pickup_a": 240, "telemetered": True}
            for t in switches
        ],
        "relays": [
            relay(f"87{unit}", f"{unit}-{hv}", differential(), **both),
            relay(f"64{unit}", f"{unit}-LV{n}", ref(60, high_impedance=circuit), ct_ratio=1200, **both),
            relay(f"51HV{n}", f"{unit}-{hv}", inverse("OC", 175, 0.3), overcurrent("HS", "phase", 1100, 0)),
            relay(f"51LV{n}", f"{unit}-LV{n}", inverse("OC", 1600, 0.2), overcurrent("EF", "earth", 200, 0.7)),
            relay(f"51F{n}", f"C{n}a-LV{n}", inverse("OC", 500, 0.1), overcurrent("EF", "earth", 80, 0.3)),
        ],
    }


def grid():
    """Two 132 kV lines between two sources, and a substation in the middle."""
    ends = {"buses": [{"id": bus, "kv": 132} for bus in "ABC"], "sources": [source("A", 6), source("C", 9)]}
    return tables(ends, protected_line("L1", "A", "B", 50), protected_line("L2", "B", "C", 40), substation("B"))


def unit_site(*relays, kv=(400, 132), x_ohm=30, earthing="solid", **unit):
    """One transformer T from H to L, fed from H."""
    return tables(
        {
            "buses": [{"id": "H", "kv": kv[0]}, {"id": "L", "kv": kv[1], "earthing": earthing}],
            "sources": [source("H", x_ohm)],
            "transformers": [
                {"id": "T", "hv": "H", "lv": "L", "mva": 500, "vector_group": "YNyn0", "impedance_percent": 13.48}
                | {"resistance_percent": 0, **unit}
            ],
            "terminals": [end("T", "H"), end("T", "L")],
            "relays": relays,
        }
    )


def mho(name, reach_ohm, delay_s=0, **more):
    return zone(name, 1, delay_s) | {"reach_ohm": reach_ohm, "angle_deg": 90, "k0": [0, 0], **more}


def build(data):
    return Site.model_validate({"version": 1, "frequency_hz": 50, **data})


def changed(data, asset, element=None, settings=None, **more):
    data = copy.deepcopy(data)
    row = next(row for rows in data.values() for row in rows if row["id"] == asset)
    row = next(e for e in row["elements"] if e["id"] == element) if element else row
    for path, value in ((settings or {}) | more).items():
        *parents, name = path.split(".")
        table = row
        for parent in parents:
            table = table.setdefault(parent, {})
        table[name] = value
    return data


def findings(data, **options):
    return {(code, f.asset, f.element): f for code, f in audit(build(data), **options).findings}


def codes(data, **options):
    return {code for code, _, _ in findings(data, **options)}


def only(data, code):
    """The one finding of this code. Its settings, if it has any, must clear it."""
    ((key, finding),) = [(key, finding) for key, finding in findings(data).items() if key[0] == code]
    if finding.settings:
        assert key not in findings(changed(data, finding.asset, finding.element, dict(finding.settings)))
    return finding
