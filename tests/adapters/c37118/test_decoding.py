import json
from dataclasses import replace

import numpy as np
import pytest

from adapters.message import Message
from adapters.payloads.decoder import Decoder
from adapters.site_file.document import SiteError
from tests.adapters.c37118.rig import ONE, SIX, causes, decode, messages, site_with, steady, times
from tests.support.build import phasors, starter, us
from tests.support.c37118 import Pdc, Station, framed

CONFIGURATION = ONE.configuration()
SWAPPED = Pdc([Station("T1-LV", channels=("IA", "IB", "IC", "VA", "VB", "VC"))])
CHANGE, SYNC_LOST = 1 << 10, 1 << 13


def named(*channels, **others):
    return Pdc([Station("North", 61, channels=channels, **others)])


def test_a_stream_named_after_a_terminal_needs_no_row_and_mixes_with_json():
    pdc, site = named("VA", "VB", "VC", "IA", "IB", "IC"), starter()
    sent = messages(pdc.configuration(), b"".join(steady(pdc, 20)), stream="T1-LV")
    text = Message("grid/phasors/L1-North", json.dumps(phasors(0, SIX[:3])).encode(), us(1))
    inputs = Decoder(site).decode([*sent, text, *messages(CONFIGURATION, stream="stray")])
    assert [site.terminals[n].id for n in inputs.frames.terminal] == ["L1-North"] + ["T1-LV"] * 20
    assert (inputs.frames.time_us[1:].tolist(), set(inputs.frames.arrival_us[1:])) == (times(20), {us(1) + 1})
    assert causes(inputs) == [("unknown_device", 1)]


@pytest.mark.parametrize(
    ("names", "positions"),
    [
        (("V1LPM", "VALPM", "VBLPM", "VCLPM"), [1, 2, 3]),
        (("VN P", "VC P", "VB P", "VA P", "VP P"), [3, 2, 1]),
        (("Bus1 Vb", "Bus1 Vr", "Bus1 Vy"), [1, 2, 0]),
        (("UL1", "UL2", "UL3"), [0, 1, 2]),
        (("VAB", "VBC", "VCA", "VAN", "VBN", "VCN"), [3, 4, 5]),
        (("Phase A Volts", "Phase B Volts", "Phase C Volts"), [0, 1, 2]),
    ],
)
def test_phases_are_recognised_by_name(names, positions):
    pdc = named(*names)
    inputs = decode(pdc.configuration(), *steady(pdc, 1), rows=["terminal: T1-LV"])
    assert (inputs.frames.v[0], inputs.rejections) == (pytest.approx(SIX[positions]), [])
    assert np.isnan(inputs.frames.phasors[0, 3:]).all()


def test_cfg_3_says_the_phases_itself_and_may_come_in_fragments():
    pdc = named("Ström", "x", "y", "z", components=(1, 6, 5, 4), floating=False, offset_rad=0.5)
    inputs = decode(pdc.configuration(3, fragment_bytes=30), *steady(pdc, 1), rows=["terminal: T1-LV"])
    assert inputs.frames.v[0] == pytest.approx(SIX[[3, 2, 1]], rel=2e-2)


@pytest.mark.parametrize(
    ("names", "row", "cause"),
    [
        (("V1", "I1"), "terminal: T1-LV", "Positive sequence alone cannot be used"),
        (("V1", "V2", "V0"), "terminal: T1-LV", "not recognised"),
        (("VAB", "VBC", "VCA"), "terminal: T1-LV", "not recognised"),
        (("BUS A V1", "BUS B V1", "BUS C V1"), "terminal: T1-LV", "not recognised"),
        (("VAY", "VBY", "VCY", "VAZ", "VBZ", "VCZ"), "terminal: T1-LV", "2 sets of voltages"),
        (("VA", "VB", "VC") * 2, "terminal: T1-LV", "2 sets of voltages"),
        (("VA", "VB", "VC") * 2, "terminal: T1-LV, voltages: [VA, VB, VC]", "give its number"),
        (("VA", "VB", "VC"), "terminal: T1-LV, voltages: [1, 2, 4]", "no phasor channel '4'; it has VA, VB, VC"),
        (("VA", "VB", "VC"), "terminal: T1-LV, station: South", "no stations are 'South'; the stream has North (61)"),
        (("VA", "VB", "VC"), "", "no station is named after a terminal"),
        (("VA",), "digitals: [{channel: 1, device: 21-L1-North}]", "say which signal"),
    ],
)
def test_what_cannot_be_matched_is_named_and_never_guessed(names, row, cause):
    pdc = named(*names)
    inputs = decode(pdc.configuration(), *steady(pdc, 1), rows=[row])
    assert (len(inputs.frames), inputs.rejections[0].reason) == (0, "unmapped")
    assert cause in inputs.rejections[0].detail


def test_terminals_share_a_stations_voltages_but_never_its_currents():
    pdc, values = named("VA", "VB", "VC", "IAW", "IBW", "ICW", "IAX", "IBX", "ICX", "IN"), np.arange(1, 11) + 1j
    rows = [
        "terminal: T1-LV, station: 61, currents: [iaw, ibw, icw], neutral: IN, neutral_scale: -2, voltage_scale: 100",
        "terminal: Feeder1, station: north, currents: [7, 8, 9], current_scale: -400",
        "terminal: L1-North",
    ]
    inputs = decode(pdc.configuration(), *steady(pdc, 1, values=values), rows=rows)
    first, second, third = inputs.frames.phasors
    assert first == pytest.approx([*values[:3] * 100, *values[3:6], -2 * values[9]])
    assert second[:6] == pytest.approx([*values[:3], *values[6:9] * -400])
    assert np.isnan(third[3:]).all()
    assert "L1-North: station 'North': it serves several terminals" in inputs.rejections[0].detail


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("terminal: T1", "is a transformer"),
        ("terminal: T1-LV, voltages: [V1]", "three channels"),
        ("terminal: T1-LV, currents: [IA, IA, IC]", "named twice"),
        ("station: 4", "which terminal"),
        ("digitals: [{channel: 1, device: CB-9}]", "no relay or breaker"),
    ],
)
def test_a_mistake_in_the_table_is_named(row, cause):
    with pytest.raises(SiteError, match=cause):
        site_with(row)


@pytest.mark.parametrize(
    ("stat", "reason", "with_trust"),
    [
        (1 << 14, "flagged_invalid", "flagged_invalid"),
        (2 << 14, "flagged_test", "flagged_test"),
        (3 << 14, "flagged_invalid", "flagged_invalid"),
        (1 << 12, "flagged_invalid", "flagged_invalid"),
        (SYNC_LOST, "flagged_invalid", None),
        (6 << 6, "flagged_invalid", None),
        (SYNC_LOST | 2 << 6, None, None),
        (1 << 11 | 1 << 9 | 7, None, None),
    ],
)
def test_stat_condemns_its_own_station_alone(stat, reason, with_trust):
    pdc = Pdc([Station("T1-LV"), Station("L1-North", 2)])
    for row, expected in ("", reason), ("trust_clock: true", with_trust):
        inputs = decode(pdc.configuration(), *steady(pdc, 2, stat=[[0, stat], [0, 0]]), rows=[row])
        assert (len(inputs.frames), causes(inputs)) == ((3, [(expected, 1)]) if expected else (4, []))
        assert all("station L1-North:" in rejection.detail for rejection in inputs.rejections)


def test_a_failed_clock_condemns_a_pmus_frame_but_not_a_pdcs():
    pdc = Pdc([Station("T1-LV"), Station("L1-North", 2)])
    assert causes(decode(CONFIGURATION, *steady(ONE, 1, time_quality=15))) == [("flagged_invalid", 1)]
    assert len(decode(pdc.configuration(), *steady(pdc, 1, time_quality=15)).frames) == 2


@pytest.mark.parametrize("polar", [True, False])
@pytest.mark.parametrize("floating", [True, False])
def test_absent_values_take_their_whole_set_with_them(polar, floating):
    pdc = Pdc([Station("T1-LV", polar=polar, floating=floating, float_frequency=floating)])
    values = np.tile(SIX, (3, 1))
    values[1, 4] = values[2, 0] = values[2, 5] = np.nan
    inputs = decode(pdc.configuration(), *pdc.data(times(3), values, [[50.25], [np.nan], [50]]))
    assert np.isnan(inputs.frames.phasors[:, :6]).tolist() == [[False] * 6, [False] * 3 + [True] * 3]
    assert inputs.frames.frequency_hz == pytest.approx([50.25, np.nan], nan_ok=True)
    assert causes(inputs) == [("non_finite", 1)]


def test_cfg_3_has_room_for_1100_stations():
    pdc = Pdc([*(Station(f"Other {n}", n) for n in range(1099)), Station("T1-LV", 1099)])
    assert decode(pdc.configuration(3), *steady(pdc, 1)).frames.phasors[0, :6] == pytest.approx(SIX)


def test_a_magnitude_of_0x8000_is_a_value():
    pdc = Pdc([Station("T1-LV", floating=False, volts_per_bit=1, amps_per_bit=1)])
    assert decode(pdc.configuration(), *steady(pdc, 1, values=[0x8000])).frames.v[0] == pytest.approx([0x8000] * 3)


@pytest.mark.parametrize("count", [3, 40, 2000])
def test_a_frame_with_a_wrong_crc_costs_no_other(count):
    frames = steady(ONE, count)
    frames[1] = frames[1][:20] + bytes([frames[1][20] ^ 4]) + frames[1][21:]
    decoder = Decoder(site_with())
    decoder.decode(messages(CONFIGURATION))
    inputs = decoder.decode(messages(b"".join(frames)))
    assert (inputs.frames.time_us.tolist(), causes(inputs)) == (times(1) + times(count - 2, 2), [("malformed", 1)])


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        ([], "no configuration frame"),
        ([ONE.configuration(1)], "only CFG-1"),
        ([replace(ONE, idcode=9).configuration()], "id code 7"),
        ([Pdc([Station("T1-LV", analogs=1)]).configuration()], "74 bytes"),
        ([CONFIGURATION, framed(3, 7, b"short")], "ends before"),
        ([CONFIGURATION, framed(5, 7, b"\0\2 second part")], "fragment"),
    ],
)
def test_data_waits_for_a_configuration_that_fits(before, cause):
    inputs = decode(*before, *steady(ONE, 2), CONFIGURATION, *steady(ONE, 1, 2))
    assert (inputs.frames.time_us.tolist(), causes(inputs)[-1]) == (times(1, 2), ("no_configuration", 2))
    assert cause in inputs.rejections[-1].detail


@pytest.mark.parametrize(("before", "after"), [(0, CHANGE), (CHANGE, 0)])
def test_a_change_of_the_same_size_is_never_read_by_the_old_configuration(before, after):
    new = steady(SWAPPED, 4, 2, np.roll(SIX, 3), stat=after)
    inputs = decode(CONFIGURATION, *steady(ONE, 2, stat=before), *new[:2], SWAPPED.configuration(), *new[2:])
    assert (inputs.frames.time_us.tolist(), causes(inputs)) == (times(2) + times(2, 4), [("no_configuration", 2)])
    assert inputs.frames.phasors[:, :6] == pytest.approx(np.tile(SIX, (4, 1)))


WIRED = Pdc([Station("T1-LV", digitals=("52B", *"abcdefghijklmno", "Z1T"))])
CONTACTS = (
    "digitals: [{channel: 52B, device: CB-T1-LV, inverted: true}, {channel: 17, device: 21-L1-North, signal: PDIS1.Op}]"
)


def said(inputs):
    return [(event.signal, event.value, event.time_us, event.retained, event.flag) for event in inputs.events]


def test_digital_bits_are_states_at_first_and_then_events_on_change():
    frames = steady(WIRED, 6, bits=[[0], [2], [1 << 16], [1 << 16 | 1], [1], [1]])
    decoder = Decoder(site_with(CONTACTS))
    assert said(decoder.decode(messages(WIRED.configuration(), frames[0], frames[2], frames[1]))) == [
        ("Pos", "closed", us(0), True, None),
        ("PDIS1.Op", False, us(0), True, None),
        ("PDIS1.Op", True, us(0.04), False, None),
    ]
    assert said(decoder.decode(messages(frames[1], WIRED.configuration(3), *frames[3:]))) == [
        ("Pos", "open", us(0.06), False, None),
        ("PDIS1.Op", False, us(0.08), False, None),
    ]


def test_a_bit_in_bad_data_is_no_event_and_a_change_after_a_gap_is_not_timed():
    frames = steady(WIRED, 5, bits=[[1], [0], [1], [0], [0]], stat=[[0], [2 << 14], [0], [3 << 14], [0]])
    inputs = decode(WIRED.configuration(), *frames, rows=[CONTACTS])
    assert [row for row in said(inputs) if not row[3]] == [("Pos", "closed", us(0.08), False, "clock")]


def test_a_name_matches_however_its_accents_are_typed():
    pdc = Pdc([Station("S\u00fcd")])
    assert len(decode(pdc.configuration(), *steady(pdc, 1), rows=["terminal: T1-LV, station: SU\u0308D"]).frames) == 1
