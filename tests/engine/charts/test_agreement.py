"""What is drawn must bear the verdict out. The faults are solved by OpenDSS."""

import re
from dataclasses import replace

import numpy as np
import pytest

from engine.elements.distance import Distance
from engine.records.waveform import Waveform
from engine.reports.charts.impedance import outline_ohm
from engine.reports.charts.incident import incident_plots
from tests.engine.incidents.test_line_elements import BLINDER, CASES, QUAD
from tests.engine.incidents.test_transformer_verdicts import protected
from tests.support.build import stamp
from tests.support.reports import overreach, told
from tests.support.story import Story, chain, overcurrent, relay, zone


def series(plot, role):
    return next(each for each in plot.series if each.role == role)


def judged(plot):
    point = series(plot, "judged")
    return point.x.item(), point.y.item()


def drawn(story, name="R", **options):
    site, revision = told(story, **options)
    (operation,) = (o for o in revision.document["operations"] if o["relay"] == name)
    return operation, incident_plots(site, revision).relays[name][0]


def encloses(edge, x, y):
    """Whether a ray to the right crosses the drawn lines an odd number of times."""
    x0, y0, x1, y1 = edge.x[:-1], edge.y[:-1], edge.x[1:], edge.y[1:]
    spans = ((y0 > y) & (y1 <= y)) | ((y0 <= y) & (y1 > y))
    crossings = x0[spans] + (y - y0[spans]) * (x1 - x0)[spans] / (y1 - y0)[spans]
    return bool((crossings > x).sum() % 2)


def looks_inside(plot):
    x, y = judged(plot)
    if plot.kind == "impedance":
        return encloses(series(plot, "boundary"), x, y)
    if plot.kind == "bias":
        return y > np.interp(x, series(plot, "threshold").x, series(plot, "threshold").y)
    return x > series(plot, "curve").x[0] and "holds the element back" not in " ".join(plot.caption)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("inside", [True, False])
def test_the_marked_point_is_the_one_quoted_and_lies_on_the_verdicts_side(name, inside):
    element, options, within, beyond, _ = CASES[name]
    story = Story(chain(relay("R", "L1-A", element, **options))).fault(*(within if inside else beyond))
    operation, plot = drawn(story.trip("R", "E").change(0.2, faults=()))
    assert operation["verdict"] == ("correct" if inside else "unnecessary_trip")
    assert looks_inside(plot) == inside
    number, unit = re.search(r"measured [a-z ]*([\d.]+) (ohm|kA|A|pu)", operation["explanation"]).groups()
    x, y = judged(plot)
    size = {"ohm": np.hypot(x, y), "kA": x / 1000, "A": x, "pu": y}[unit]
    assert f"{size:.{len(number.partition('.')[2])}f}" == number


@pytest.mark.parametrize("earth", [True, False])
@pytest.mark.parametrize(
    "more",
    [{}, {"offset_ohm": 5}, {"direction": "reverse"}, BLINDER, QUAD | {"tilt_deg": -8}, QUAD | BLINDER],
    ids=["mho", "offset", "reverse", "blinder", "quadrilateral", "quadrilateral with blinder"],
)
def test_an_outline_holds_just_what_the_element_takes_in(more, earth):
    element = Distance.model_validate(zone("E", 100, **more))
    edge = outline_ohm(element, 0j, earth)
    points = np.random.default_rng(0).uniform(-45, 45, (600, 2)) @ [1, 1j]
    depths = element.depth_ohm(points, earth=earth)
    lines = type("Edge", (), {"x": edge.real, "y": edge.imag})
    wrong = [z for z, depth in zip(points, depths, strict=True) if encloses(lines, z.real, z.imag) != (depth > 0)]
    # Where a blinder meets the zone, the two lines stop a hair short of each other.
    assert (depths > 0).sum() > 20
    assert len(wrong) <= (3 if "load_blinder" in more else 0)


def test_the_path_to_a_fault_beyond_capability_stays_out_of_the_zone():
    story = Story(chain(relay("R", "L1-A", zone("E", 60))), emfs={"West": (1.02, -8)})
    operation, plot = drawn(story.fault("L1", "AG", 0.3, 60).change(0.3, faults=()))
    transit = series(plot, "transit")
    assert (operation["verdict"], np.isfinite(transit.x).sum() > 20) == ("beyond_capability", True)
    assert not any(encloses(series(plot, "boundary"), x, y) for x, y in zip(transit.x, transit.y, strict=True))


def test_a_slow_trip_is_drawn_against_the_zone_that_was_due():
    story = Story(chain(relay("R", "L1-A", zone("Z1", 40), zone("Z2", 75, 0.4)))).fault("L1", "BC", 0.3)
    operation, plot = drawn(story.trip("R", "Z2", 0.43).change(0.5, faults=()))
    assert (operation["verdict"], series(plot, "boundary").name) == ("slow_trip", "Zone 1")


def test_a_lost_vt_is_drawn_as_the_relay_saw_it():
    story = Story(chain(relay("R", "L1-A", zone("E", 40)))).distort("L1-A", lambda x: x * [0.01, 1, 1, 1, 1, 1, 1], 0)
    operation, plot = drawn(story.trip("R", "E"))
    assert (operation["causes"][0], looks_inside(plot)) == ("vt_failure", True)
    assert "lost VT" in plot.caption[1]


def test_the_curve_has_the_time_that_the_relay_really_took():
    element = overcurrent("E", "phase", 600, curve="iec_standard_inverse", tms=0.1)
    story = Story(chain(relay("R", "L1-A", element))).fault("L1", "ABC", 0.3)
    operation, plot = drawn(story.trip("R", "E", 0.9).change(1, faults=()))
    current_a, took_s = judged(plot)
    curve, allowed = (np.interp(current_a, series(plot, r).x, series(plot, r).y) for r in ("curve", "allowance"))
    assert (operation["verdict"], took_s) == ("slow_trip", pytest.approx(0.9, abs=0.005))
    assert curve == pytest.approx(0.1 * 0.14 / ((current_a / 600) ** 0.02 - 1), rel=0.01)
    assert curve < allowed < took_s


@pytest.mark.parametrize(("name", "element"), [("87", "PDIF"), ("64", "REF")])
@pytest.mark.parametrize(("place", "inside"), [("LVi", True), ("C", False)])
def test_a_transformers_planes_bear_their_verdicts_out(name, element, place, inside):
    story = protected().fault(place, "AG", 0.3).trip(name, element).change(0.2, faults=())
    operation, plot = drawn(story, name)
    assert (operation["verdict"], looks_inside(plot)) == ("correct" if inside else "unnecessary_trip", inside)


def test_a_reversed_neutral_ct_shows_the_spill_that_misled_the_relay():
    story = protected().distort("T-LV", lambda x: x * [1, 1, 1, 1, 1, 1, -1]).fault("C", "AG", 0.3)
    operation, plot = drawn(story.trip("64", "REF"), "64")
    assert (operation["causes"][0], looks_inside(plot)) == ("ct_polarity", False)
    assert series(plot, "misled").y.item() == pytest.approx(2 * judged(plot)[0], rel=0.02)


def test_missing_frames_break_the_lines_and_mark_no_point():
    story = overreach()
    site, revision = told(story)
    lost = np.abs(revision.frames.time_us - revision.time_us) < 300_000
    document = revision.document | {"operations": [revision.document["operations"][0] | {"verdict": "undetermined"}]}
    plots = incident_plots(site, replace(revision, document=document, frames=revision.frames[~lost]))
    assert (plots.relays, "no usable frame" in plots.notes[0]) == ({"R": []}, True)
    assert np.isnan(series(plots.measured[0], "a").y).sum() == 1
    assert "Frames are missing" in plots.measured[0].caption[0]


def test_settings_that_do_not_give_the_verdict_are_not_drawn_under_it():
    _, revision = told(overreach())
    plots = incident_plots(chain(relay("R", "L1-A", zone("Z1", 140))), revision)
    assert plots.relays == {}
    assert "do not give its verdict" in plots.notes[0]


def test_figures_that_have_moved_since_the_verdict_are_marked_as_such():
    site, revision = told(overreach())
    frames = replace(revision.frames, phasors=revision.frames.phasors * np.repeat([1, 0.97], [3, 4]))
    (before,), (after,) = (incident_plots(site, r).relays["R"] for r in (revision, replace(revision, frames=frames)))
    assert np.hypot(*judged(after)) == pytest.approx(np.hypot(*judged(before)) / 0.97, rel=0.005)
    assert [len(before.caption), "its figures are not" in after.caption[1]] == [1, True]


def test_a_long_record_is_thinned_and_keeps_its_peaks():
    site, revision = told(overreach())
    time_s = np.arange(200_001) / 20_000
    values = np.sin(100 * np.pi * time_s)
    values[[77_777, 200_000]] = 9, -7
    channels = [
        Waveform("record", "L1-A", "ia", "A", revision.time_us - 100_000, time_s, values),
        Waveform("record", "L1-A", "TRIP", "", revision.time_us - 100_000, time_s, (time_s >= 0.13) * 1.0),
        Waveform("record", "L1-A", "SPARE", "", revision.time_us - 100_000, time_s, 0 * time_s),
    ]
    plots = incident_plots(site, revision, channels)
    samples, digitals = series(plots.samples[0], "a"), plots.timelines[-1]
    assert (len(samples.y) <= 4000, samples.y.max(), samples.y.min()) == (True, 9, -7)
    assert (digitals.rows, digitals.series[0].x[0]) == (["TRIP"], pytest.approx(30))


def test_a_chart_shades_the_fault_that_the_incident_has_and_not_one_of_its_own():
    site, revision = told(overreach())
    spells = [{"from": stamp(0.5), "until": stamp(1.027)}]
    document = revision.document | {"fault": revision.document["fault"] | {"spells": spells}}
    ((start_ms, end_ms),) = incident_plots(site, replace(revision, document=document)).measured[0].shaded_ms
    assert end_ms - start_ms == pytest.approx(527)


def test_an_earlier_releases_incident_is_marked_at_a_frame_with_its_margin():
    site, revision = told(overreach())
    (operation,), added = revision.document["operations"], ("judged", "judged_at", "spells", "direction")
    operation, fault = (
        {k: v for k, v in row.items() if k not in added} for row in (operation, revision.document["fault"])
    )
    earlier = replace(revision, document=revision.document | {"operations": [operation], "fault": fault})
    (now,), (before,) = (incident_plots(site, each).relays["R"] for each in (revision, earlier))
    assert (judged(before), len(before.caption)) == (pytest.approx(judged(now), rel=0.02), 1)
