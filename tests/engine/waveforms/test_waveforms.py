import numpy as np
import pytest

from adapters.comtrade.files import Files
from engine.basics.fault_types import FAULT_TYPES
from engine.records.bits import role_of
from engine.records.names import channel_sets
from engine.records.phasors import Sampling
from engine.records.record import Analogue
from service.records.analysis import studied
from service.records.judging import judge_alone
from tests.support.build import balanced, rect
from tests.support.records import DEAD, E_V, LOAD, Recording, faulted, sampled, saturated

IDLE = [*balanced(E_V), 0, 0, 0]


def study(recording):
    return studied(Files("r.cfg", {"cfg": recording.cfg(), "dat": recording.dat()}), None)


def incidents(recording):
    return [revision.document for revision in judge_alone(None, [study(recording)]).revisions]


def fault(recording):
    (incident,) = incidents(recording)
    return incident["fault"]


def cleared(kind, **more):
    return Recording.of([(0, LOAD), (0.1, faulted(kind)), (0.18, DEAD)], 0.3, **more)


@pytest.mark.parametrize(("rate_hz", "hz"), [(600, 50), (1000, 60), (4000, 50), (7678.5, 60)])
@pytest.mark.parametrize("tau_s", [0.01, 0.04, 0.3])
def test_a_full_offset_moves_the_phasor_by_under_a_per_cent(rate_hz, hz, tau_s):
    time_s = np.arange(0, 0.2, 1 / rate_hz)
    wave = sampled([(0, [0] * 4), (0.1, [0, 0, 0, 1000])], time_s, hz, tau_s)[3:]
    at_s = 0.1 + np.array([0.85, 1.1, 1.4, 2]) / hz
    assert np.abs(Sampling(time_s, hz).phasors(wave, at_s) - 1000).max() < 10


def test_the_second_harmonic_is_measured_and_an_offset_is_none():
    time_s = np.arange(0, 0.2, 1 / 2400)
    offset = sampled([(0, [0] * 4), (0.02, [0, 0, 0, 1000])], time_s, tau_s=0.03)[3]
    waves = np.array([offset, offset + 300 * np.sqrt(2) * np.cos(200 * np.pi * time_s + 1)])
    found = Sampling(time_s, 50).second_harmonics(waves, np.array([0.04, 0.047, 0.1]))
    np.testing.assert_allclose(found, [[0, 300]] * 3, atol=15)


def test_a_channels_skew_is_taken_out():
    recording = Recording.of([(0, LOAD)], 0.1, skews_us={"IA": 400})
    recording.channels["IA"] = sampled([(0, LOAD)], recording.time_s + 400e-6)[3]
    assert study(recording).main.measured.i[0, 0] == pytest.approx(LOAD[3], abs=0.5)


@pytest.mark.parametrize(("knee_as", "inception_s"), [(5, 0.1), (10, 0.1), (20, 0.1045)])
def test_saturation_is_found_and_the_current_restored(knee_as, inception_s):
    recording = Recording.of([(0, LOAD), (inception_s, faulted("AG")), (0.2, DEAD)], 0.3, 4000)
    recording.channels["IA"] = saturated(recording.channels["IA"], recording.time_s, knee_as)
    main = study(recording).main
    assert {(channel, own.kind) for channel, own in main.measured.distortions} == {("ia", "saturation")}
    assert (main.faults[0].type, main.faults[0].current_a) == ("AG", pytest.approx(abs(faulted("AG")[3]), rel=0.1))


@pytest.mark.parametrize("kind", FAULT_TYPES)
@pytest.mark.parametrize("voltages", [True, False])
def test_with_no_site_a_fault_has_its_type_current_and_timing(kind, voltages):
    names = ("VA", "VB", "VC", "IA", "IB", "IC") if voltages else ("", "", "", "IA", "IB", "IC")
    recording = cleared(kind, names=names, slip_hz=0.2, bits={"Trip": [(0.125, 0.2)]})
    (incident,) = incidents(recording)
    found = incident["fault"]
    assert found["type"] == kind
    assert found["current_a"] == pytest.approx(np.abs(faulted(kind)[3:]).max(), rel=0.03)
    assert float(found["inception"][17:-1]) == pytest.approx(40.1, abs=0.0025)
    assert 79 <= found["clearing_ms"] <= 91
    assert [(o["verdict"], o["operated"][17:23]) for o in incident["operations"]] == [("undetermined", "40.125")]
    assert incident["records"][0]["bays"][0]["distortions"] == []


@pytest.mark.parametrize(("true", "named"), [("BG", "CG"), ("AB", "CA"), ("BC", "BC")])
def test_a_c_b_rotation_keeps_the_records_own_names(true, named):
    (incident,) = incidents(cleared(true, names=("VA", "VC", "VB", "IA", "IC", "IB")))
    assert incident["fault"]["type"] == named
    assert f" {named} fault" in incident["summary"]
    assert incident["records"][0]["bays"][0]["notes"] == ["Its phases turn A-C-B."]


def test_a_missing_ib_comes_from_the_residual_or_the_other_phases():
    recording = cleared("BG")
    recording.channels["3I0"] = recording.channels["IA"] + recording.channels.pop("IB") + recording.channels["IC"]
    assert fault(recording)["type"] == "BG"
    assert fault(cleared("AB", names=("VA", "VB", "VC", "IA", "", "IC")))["type"] == "AB"


def test_voltages_between_lines_serve():
    recording = cleared("BC")
    va, vb, vc = (recording.channels.pop(name) for name in ("VA", "VB", "VC"))
    recording.channels |= {"U12": va - vb, "U23": vb - vc}
    assert study(recording).main.measured.v[0] == pytest.approx(LOAD[:3], rel=1e-3)


def test_secondary_amperes_are_called_so():
    recording = cleared("CG", revision=1991)
    recording.channels = {name: wave / (1200 if name[0] == "V" else 400) for name, wave in recording.channels.items()}
    assert "current_a" not in fault(recording)
    assert fault(recording)["secondary_current_a"] == pytest.approx(10.4, abs=0.2)


@pytest.mark.parametrize(("header", "gain"), [(b"", 1), (b"IA = 4166", 1), (b"IA = 4166", 2**0.5)])
def test_sels_filtered_samples_peak_at_the_rms_value(header, gain):
    states = [(0, LOAD), (0.1, faulted("AG")), (0.2, DEAD)]
    recording = Recording.of(states, 0.3, 960, 60, station="FID=SEL-351", revision=1991)
    cosine = np.cos(2 * np.pi * np.arange(16) / 16) / 8 / 2**0.5 * gain
    recording.channels = {name: np.convolve(wave, cosine)[16:288] for name, wave in recording.channels.items()}
    recording.time_s = recording.time_s[:272]
    found = studied(Files("r.cfg", {"cfg": recording.cfg(), "dat": recording.dat(), "hdr": header}), None)
    assert found.main.faults[0].current_a == pytest.approx(4166, rel=0.02)


def test_a_wrong_line_frequency_is_put_right():
    recording = cleared("AG", hz=60)
    recording.hz = 50
    assert fault(recording)["current_a"] == pytest.approx(4166, rel=0.02)


@pytest.mark.parametrize(("after", "outcome", "shots"), [(LOAD, "held", 1), (faulted("AG"), "onto_fault", 2)])
def test_a_reclose_is_followed(after, outcome, shots):
    states = [(0, LOAD), (0.1, faulted("AG")), (0.16, DEAD), (0.8, after), (0.87, LOAD if shots == 1 else DEAD)]
    found = fault(Recording.of(states, 1.1))
    assert (found["reclose"], found["shots"], found["dead_time_ms"]) == (outcome, shots, pytest.approx(635, abs=12))


def test_an_earth_fault_on_an_isolated_network_shows_in_the_voltages():
    shifted = np.array(LOAD) - np.repeat([0.9 * LOAD[2], 0], 3)
    found = fault(Recording.of([(0, LOAD), (0.1, shifted)], 0.3, names=("VA", "VB", "VC")))
    assert (found["type"], found["neutral_limited"], found["cleared"]) == ("CG", True, False)


def motor_start():
    recording = Recording.of([(0, IDLE), (0.1, [*balanced(0.78 * E_V), *balanced(1800, -75)])], 2)
    run_up = np.interp(recording.time_s, [1.2, 1.6], [1, 0.15])
    recording.channels |= {name: recording.channels[name] * run_up for name in ("IA", "IB", "IC")}
    return recording


def inrush():
    recording = Recording.of([(0, IDLE)], 0.8)
    since_s = recording.time_s - 0.1
    for phase, sign in enumerate((1, -0.6, 0.4)):
        flux = -np.cos(100 * np.pi * since_s - phase * 2 * np.pi / 3) - 0.5 + 0.6 * np.exp(-since_s / 0.5)
        recording.channels[f"I{'ABC'[phase]}"] = 2000 * sign * np.maximum(flux, 0) * (since_s > 0)
    return recording


def swing():
    time_s = np.arange(0, 3, 1 / 1000)
    far = E_V * np.exp(-1j * (0.3 + 2 * np.pi * 0.8 * np.maximum(time_s - 0.2, 0)))
    current = (E_V - far) / rect(60, 82)
    turn = np.sqrt(2) * np.exp(100j * np.pi * time_s) * np.array(balanced(1))[:, None]
    waves = np.vstack([(E_V - current * rect(24, 82)) * turn, current * turn]).real
    return Recording(time_s, dict(zip(("VA", "VB", "VC", "IA", "IB", "IC"), waves, strict=True)))


def blown_fuse():
    return Recording.of([(0, LOAD), (0.1, [0, *LOAD[1:]])], 0.3)


def load_step():
    return Recording.of([(0, LOAD), (0.1, [*balanced(0.99 * E_V), *balanced(900, -25)]), (0.25, DEAD)], 0.4)


@pytest.mark.parametrize(
    ("made", "kinds"),
    [
        (motor_start, ["motor_start"]),
        (inrush, ["inrush"]),
        (swing, ["power_swing"]),
        (blown_fuse, ["voltage_dip"]),
        (load_step, []),
    ],
)
def test_what_is_no_fault_is_not_called_one(made, kinds):
    assert [own.kind for own in study(made()).main.disturbances] == kinds
    assert incidents(made()) == []


@pytest.mark.parametrize(
    "names",
    [
        "IA|IB|IC",
        "iL1|iL2|iL3",
        "I1|I2|I3",
        "Ir|Iy|Ib",
        "IR|IS|IT",
        "IAW|IBW|ICW",
        "LINE_A_IL1|LINE_A_IL2|LINE_A_IL3",
        "MPI3p1:I A|MPI3p1:I B|MPI3p1:I C",
        "Feeder 12 Red|Feeder 12 Yellow|Feeder 12 Blue",
        "Current Phase A|Current Phase B|Current Phase C",
        "A.phsA|A.phsB|A.phsC",
        "CT1 Phase 1|CT1 Phase 2|CT1 Phase 3",
        "F1-IA|F2-IB|F3-IC",
        "Ia1|Ib1|Ic1",
        "Iа|Iв|Iс",  # noqa: RUF001
        "Ток фазы А|Ток фазы B|Ток фазы С",  # noqa: RUF001
        "线路A相电流|线路B相电流|线路C相电流",
    ],
)
def test_makers_names_for_three_phases(names):
    listed = ["I0", "IA RMS", "IB RMS", "IC RMS", *names.split("|")]
    (found,) = channel_sets([Analogue(name, "", "", "A", 0, "primary", 1) for name in listed])
    assert (found.rows, found.residual) == ([4, 5, 6], 0)


def test_sets_that_are_interleaved_or_known_only_by_their_phase_fields():
    named = [(name, "") for name in ("Ia1", "Ia2", "Ib1", "Ib2", "Ic1", "Ic2")] + [("x", "R"), ("yy", "Y"), ("z", "B")]
    found = channel_sets([Analogue(name, phase, "", "A", 0, "primary", 1) for name, phase in named])
    assert [own.rows for own in found] == [[0, 2, 4], [1, 3, 5], [6, 7, 8]]


def test_the_bay_that_fed_the_fault_is_found_with_its_own_voltages():
    recording = Recording.of([(0, LOAD)], 0.3, names=[f"South {name}" for name in ("VA", "VB", "VC", "IA", "IB", "IC")])
    recording.channels |= {f"North {name}": wave for name, wave in cleared("BG").channels.items()}
    recording.units = {name: "A" for name in recording.channels if " I" in name}
    main = study(recording).main
    assert (main.bay.name, main.bay.voltages.label, main.faults[0].type) == ("North", "North", "BG")


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("trip", "TRIP|Any Trip|PDIS1.Op.general|Ph IOC 1 OP|Dis. AUS L1|Откл. от защит|A相跳闸"),
        ("pickup", "ZM01-START|PTOC1.Str|PH DIST Z1 PKP|Relay PICKUP|Пуск МТЗ"),  # noqa: RUF001
        ("open", "52B|CB Open|A相跳闸位置|РПО"),
        ("other", "Trip circuit fail|Trip blocked|TCS alarm|Блок. откл.|IN101"),
    ],
)
def test_what_a_digital_channel_is_for(role, names):
    assert {role_of(name) for name in names.split("|")} == {role}
