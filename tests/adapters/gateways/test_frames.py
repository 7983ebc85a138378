"""Frames from separate tags, and voltages from another terminal."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from config.site import Site
from tests.support.build import E_11, balanced, frame, run, us
from tests.support.gateways import Edge, Rig, captured, example, metric, neuron
from tests.support.story import Story, chain, relay, verdicts, zone

NAMES = ("va", "vb", "vc", "ia", "ib", "ic")
LOAD = [*balanced(E_11), *balanced(100, -20)]
FAULT = [*balanced(E_11 / 2, -10), *balanced(3000, -75)]


def parts(phasors, turn_deg=0):
    halves = [(float(abs(x)), math.degrees(cmath.phase(x)) + turn_deg) for x in phasors]
    return {
        f"{n}/{part}": x
        for n, pair in zip(NAMES, halves, strict=True)
        for part, x in zip(("mag", "ang"), pair, strict=True)
    }


def tags(edge, at_s, values):
    return edge.send("DDATA", "F2", at_s, *(metric(name, value, at_s) for name, value in values.items()))


def poll(at_s, phasors, turn_deg=0, only=""):
    named = {
        f"{'U' if key[0] == 'v' else 'I'}{key[1]}_{'deg' if 'ang' in key else 'kV' if key[0] == 'v' else 'A'}": (
            value / 1000 if key[0] == "v" and "mag" in key else value
        )
        for key, value in parts(phasors, turn_deg).items()
        if key.endswith(only)
    }
    return neuron("meter", "fast", at_s, values=named)


def times_s(frames):
    return sorted(((frames.time_us[~frames.retained] - us(0)) / 1e6).round(3).tolist())


def test_tags_of_one_stamp_make_one_frame_in_whatever_messages_they_come():
    edge = Edge()
    sent = [
        tags(edge, at_s, {name: value})
        for name in parts(LOAD)
        for at_s, state in ((1, LOAD), (1.02, FAULT))
        for value in [parts(state)[name]]
    ]
    frames = Rig().send(*sent).wait(1).frames
    assert times_s(frames) == [1, 1.02]
    assert frames.phasors[:, :6] == pytest.approx(np.array([LOAD, FAULT]))


def test_real_and_imaginary_parts_and_frequency():
    values = {
        f"{n}/{part}": x for n, z in zip(NAMES, LOAD, strict=True) for part, x in (("re", z.real), ("im", z.imag))
    }
    site = example("    patterns:", "      - {tag: edge1/F2/Hz, device: F2, signal: frequency_hz}\n    patterns:")
    frames = Rig(site).send(tags(Edge(), 0, values | {"Hz": 49.9})).wait(1).frames
    assert (frames.phasors[0, :6], frames.frequency_hz[0]) == (pytest.approx(LOAD), 49.9)


def test_a_value_is_held_for_the_maximum_age_and_then_its_lack_is_named():
    edge, currents = Edge(), {k: v for k, v in parts(LOAD).items() if k[0] == "i"}
    del currents["ic/ang"]
    rig = Rig().send(tags(edge, 0, parts(LOAD)), *(tags(edge, n, currents) for n in range(2, 26, 2))).wait(5)
    assert times_s(rig.frames) == [0, 2, 4, 6, 8, 10]
    assert rig.reasons == ["incomplete_frame"]
    assert "ic.ang" in rig.rejections[0].detail


@given(
    st.lists(
        st.tuples(st.integers(3, 900), st.booleans(), st.sets(st.sampled_from(sorted(parts(LOAD))), min_size=1)),
        max_size=40,
    )
)
def test_no_frame_mixes_the_values_of_two_states(reports):
    edge, at_s, faulted = Edge(), 0, False
    rig = Rig().send(tags(edge, 0, parts(LOAD)))
    for gap_ms, flips, names in reports:
        at_s, faulted = at_s + gap_ms / 1000, faulted != flips
        rig.send(tags(edge, at_s, {name: parts(FAULT if faulted else LOAD)[name] for name in names}))
    for row in rig.wait(5).frames.phasors[:, :6]:
        sent = ~np.isnan(row)
        assert any(np.allclose(row[sent], np.array(state)[sent]) for state in (LOAD, FAULT))


def test_a_poll_that_straddles_a_fault_makes_no_frame_and_turning_angles_do_no_harm():
    states = [LOAD] * 5 + [LOAD[:3] + FAULT[3:]] + [LOAD] * 6
    frames = Rig().send(*(poll(n, state, 18 * n) for n, state in enumerate(states))).wait(5).frames
    assert np.abs(frames.i) == pytest.approx(100)
    assert times_s(frames) == [2, 8, 10]


def test_tags_with_spread_stamps_make_frames_once_the_spread_is_stated():
    edge = Edge()
    sent = [
        tags(edge, 2 * n + k / 100, {name: value})
        for n in range(4)
        for k, (name, value) in enumerate(parts(LOAD, 30 * n).items())
    ]
    assert times_s(Rig().send(*sent).wait(5).frames) == []
    site = example("stamps: device", "stamps: device\n    frame_spread_s: 0.2")
    assert times_s(Rig(site).send(*sent).wait(5).frames) == [2, 4, 6]


def test_polled_phasors_give_power_and_magnitudes_alone_give_only_a_complaint():
    def report(only):
        return run(example(), [captured(*poll(n, LOAD, only=only)) for n in range(15)])

    assert report("")["latest"]["Incomer"]["p_mw"] == pytest.approx(3 * E_11 * 100 * math.cos(math.radians(20)) / 1e6)
    magnitudes = report("mag")
    assert (magnitudes["latest"], magnitudes["alarms"], magnitudes["incidents"]) == ({}, [], [])
    assert "no tag gives va.ang" in magnitudes["dropped"]["recent"][0]["detail"]


@pytest.mark.parametrize(("late_s", "offset_s"), [(0, 0), (0.3, 0), (-0.3, 0), (0, 0.007)])
def test_a_terminal_with_only_currents_gets_power_from_its_buss_vt(late_s, offset_s):
    lines = [frame("F1", n / 50 + offset_s, i=LOAD[3:]) for n in range(100)]
    lines += [frame("Incomer", n / 50, LOAD[:3]) | {"tst": frame("F1", n / 50 + late_s)["tst"]} for n in range(101)]
    assert "p_mw" not in run(example(", voltage_from: Incomer", ""), lines)["latest"]["F1"]
    latest = run(example(), lines)["latest"]["F1"]
    assert complex(latest["p_mw"], latest["q_mvar"]) == pytest.approx(
        cmath.rect(3 * E_11 * 100 / 1e6, math.radians(20))
    )


def test_terminals_that_are_polled_together_share_a_vt_even_after_one_has_stepped():
    site = example(
        '    patterns:\n      - {tag: "meter',
        '    patterns:\n      - {tag: "meter/fast/F1_{signal}", device: F1}\n      - {tag: "meter',
    )
    polls = [poll(n, LOAD) for n in range(13)]
    for n, (_, body, _) in enumerate(polls):
        body["values"] |= {f"F1_i{phase}": [50 if n < 4 else 200, -120 * k] for k, phase in enumerate("abc")}
    latest = run(site, [captured(*one) for one in polls])["latest"]["F1"]
    assert latest["p_mw"] == pytest.approx(3 * E_11 * 200 / 1e6)


def test_voltages_are_not_blended_across_a_step_and_currents_go_on_without_them():
    lines = [frame("Incomer", 0, LOAD[:3]), frame("F1", 0.01, i=FAULT[3:]), frame("Incomer", 0.02, FAULT[:3])]
    frames = Rig().send(*((line["topic"], line["payload"], 0.05) for line in lines)).wait(1).frames
    (row,) = frames.phasors[frames.terminal == 1]
    assert np.isnan(row[:3]).all() and row[3:6] == pytest.approx(FAULT[3:])


@pytest.mark.parametrize("stated", [False, True])
def test_a_distance_relay_is_judged_with_its_buss_vt(stated):
    site = chain(relay("RA", "L1-A", zone("Z1", 70)), relay("RC", "L2-B", zone("Z1", 40)))
    story = Story(site).fault("L2", fraction=0.1).trip("RA", "Z1").trip("RC", "Z1").open(0.07, "L2-C")
    lines = story.lines()
    for line in lines:
        if line["topic"] == "grid/phasors/L1-A":
            line["payload"] = {key: value for key, value in line["payload"].items() if key[0] != "v"}
    shared = [t.model_copy(update={"voltage_from": "L0-A"}) if t.id == "L1-A" and stated else t for t in site.terminals]
    report = run(Site(**{key: getattr(site, key) for key in Site.model_fields} | {"terminals": shared}), lines)
    assert verdicts(report) == verdicts(run(site, story.lines()))
    assert verdicts(report)["RA"] != "undetermined"
