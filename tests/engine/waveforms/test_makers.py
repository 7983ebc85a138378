"""Channels named, and units written, in the manner of various relays, recorders and simulators."""

import re

import pytest

from adapters.comtrade.files import Files
from engine.records.bits import role_of
from engine.records.names import channel_sets
from engine.records.record import Analogue
from service.records.analysis import studied
from tests.engine.waveforms.test_waveforms import cleared, fault, study
from tests.service.records.test_verdicts import STATED, at_a, correct, report_of, site_with
from tests.support.records import NAMES
from tests.support.story import only, verdicts


def named(names, volts="V", amperes="A", **more):
    return cleared("BG", names=names, units=dict(zip(names, [volts] * 3 + [amperes] * 3, strict=True)), **more)


@pytest.mark.parametrize(
    ("voltage", "current", "phases", "unit"),
    [
        ("BUS{0}", "BUS{0}  -FAR1{0}", "ABC", True),
        ("Vs:{}", "Is:{}", "123", True),
        ("Vabc_{}", "Iabc_{}", "123", False),
        ("E{}", "I{}", "abc", False),
        ("VBUR{}1", "IBUR{}1", "ABC", False),
        ("S1) N{}", "Corriente fase {}", "123", True),
        ("V{}", "I{}", "ABV", True),
        ("U {}", "I {}", "048", True),
        ("Bus V{}", "Remington I{}", "ABC", True),
        *(
            (f"V{{}} {place}", f"I{{}} {place}", "RST", True)
            for place in ("MAGELANG", "Cardiff", "Oak Farms", "Harmony")
        ),
    ],
)
def test_a_bay_is_found_whatever_its_maker_or_place(voltage, current, phases, unit):
    names = [form.format(phase) for form in (voltage, current) for phase in phases]
    (seen,) = study(named(names) if unit else named(names, "", "")).seen
    assert (seen.bay.voltages.rows, seen.bay.currents.rows, seen.faults[0].type) == ([0, 1, 2], [3, 4, 5], "BG")


@pytest.mark.parametrize("form", ["I{}RMS", "I{}W_MAG", "I{} Angle", "Idiff {}", "IDIF{}", "PDIF.I{}", "IBIAS{}"])
def test_what_a_relay_computes_is_no_bay(form):
    assert channel_sets([Analogue(form.format(phase), "", "", "A", 0, "primary", 1) for phase in "ABC"]) == []


@pytest.mark.parametrize(
    ("volts", "amperes", "key", "gain"),
    [
        ("U/V", "I/A", "current_a", 1),
        ("Vrms", "kA rms", "current_a", 1000),
        ("VAC", "A(pri)", "current_a", 1),
        ("V sec", "Asec", "secondary_current_a", 1),
    ],
)
def test_units_with_more_to_them(volts, amperes, key, gain):
    assert fault(named(NAMES, volts, amperes, revision=1991))[key] == pytest.approx(4166 * gain, rel=0.03)


@pytest.mark.parametrize("unit", ["", "pu", "In"])
def test_currents_that_are_not_in_amperes_blame_nobody(tmp_path, unit):
    story = correct(site_with(STATED))
    recording = at_a(story, units=dict.fromkeys(NAMES[3:], unit))
    recording.channels |= {name: recording.channels[name] / 1000 for name in NAMES[3:]}
    report = report_of(tmp_path, story.site, recording)
    assert (verdicts(report), report["alarms"]) == ({"21-A": "undetermined"}, [])
    assert "not stated in amperes" in only(report)["records"][0]["bays"][0]["notes"][0]
    stated = site_with(STATED | {"bays": [{"terminal": "L1-A", "ct_ratio": 1000}]})
    assert verdicts(report_of(tmp_path, stated, recording)) == {"21-A": "correct"}


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("trip", "Circuit break.:Definitive trip|CB1:Circuit break.:Trip/open cmd. 3-pole|ZM1_TRL1|LP OPRT R|86_G1"),
        (
            "trip",
            "CKT 2 TRIP|Circuit 2 trip|Trip coil 1|TX DIFF TRIP|Open conductor trip|Power swing trip|CB fail trip",
        ),
        ("open", "CB Aux A (52-B)|CB1:Circuit break.:Position 1-pole phsA:open"),
        ("closed", "CB Aux 3ph (52-A)|52AA1"),
        ("reclose", "A/R Close|CB1.79.Inprog"),
        ("other", "VT FAIL OP|POWER SWING OP|LOAD ENCHR OP|SRC1 50DD OP|TRIP CKT FAIL|Trip Coil Mon|VEBI_Trip"),
        ("other", "Z2 trip send|TR 1 fan|Operator close|CB NOT OPEN"),
    ],
)
def test_what_operates_is_not_always_a_trip(role, names):
    assert {name: role_of(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), role)


def test_a_converters_faulty_header_is_read_and_its_date_doubted():
    recording = cleared("BG")
    cfg = recording.cfg().replace(b"6,6A", b"6A,6A").replace(b"28/05/2026,20:26", b"09/44/2026,20:44")
    cfg = re.sub(rb",([VI])([ABC]),,", rb",\1\2,\2,,", cfg)
    found = studied(Files("r.cfg", {"cfg": cfg, "dat": recording.dat()}), None)
    assert ([channel.name for channel in found.record.analogues], found.main.faults[0].type) == ([*NAMES], "BG")
    assert found.record.notes == ["Its date has the minute in place of the month, so January is assumed."]
