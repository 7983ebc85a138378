"""The charts of real arrangements and of the further elements."""

import numpy as np
import pytest

from engine.reports.charts.incident import incident_plots
from tests.engine.incidents import test_real_elements as elements
from tests.support.arrangements import draw_on
from tests.support.reports import told
from tests.support.story import Story, zone


def plots_of(story):
    return incident_plots(*told(story))


def series(plot, role):
    return [each for each in plot.series if each.role == role]


@pytest.mark.parametrize(
    ("name", "relay", "title"),
    [
        ("bus_sections", "87B", "bias plane"),
        ("double_busbar", "87B", "bias plane"),
        ("breaker_and_a_half", "21-L1-N1", "R-X plane"),
        ("line_and_transformer", "87", "bias plane"),
        ("tee_with_differential", "87L", "plane"),
        ("recloser", "79-O1", "overcurrent"),
        ("fuse_saving", "51-C1", "overcurrent"),
    ],
)
def test_each_relay_has_its_chart_with_the_judged_point_on_it(name, relay, title):
    plots = plots_of(draw_on(name, 0, "none").story)
    assert (plots.notes, title in plots.relays[relay][0].title) == ([], True)
    assert np.isfinite(series(plots.relays[relay][0], "judged")[0].y).all()


def test_a_recloser_says_where_its_current_comes_from_and_a_fuse_is_drawn_beside_its_relay():
    caption = plots_of(draw_on("recloser", 0, "none").story).relays["79-O1"][0].caption
    assert "this follows from C1-LV" in " ".join(caption)
    curves = series(plots_of(draw_on("fuse_saving", 0, "none").story).relays["51-C1"][0], "other_curve")
    assert "Fuse FU-O2 melts" in [each.name for each in curves]


def test_the_r_x_plane_has_every_section_and_the_step_of_a_series_capacitor():
    lines = series(plots_of(draw_on("tee", 0, "none").story).relays["21-L1-A"][0], "line")
    assert [each.name for each in lines] == ["Line L1", "Line L1b", "Line L1c"]
    (line,) = series(plots_of(draw_on("series_capacitor", 0, "none").story).relays["21-L1-A"][0], "line")
    assert (line.x[1] == line.x[2], line.y[2] < line.y[1]) == (True, True)


def test_a_polygon_is_drawn_by_its_corners():
    story = elements.faulted(elements.on_line(elements.polygon(elements.BOX))).trip("R", "Z1")
    (edge,) = series(plots_of(story).relays["R"][0], "boundary")
    assert {(round(r), round(x)) for r, x in zip(edge.x, edge.y, strict=True)} == set(map(tuple, elements.BOX))


def test_the_alpha_plane_shows_an_outside_fault_at_minus_one():
    story = elements.faulted(elements.TestAlphaPlane.site("earth", 200), line="L2").trip("R", "D")
    (point,) = series(plots_of(story).relays["R"][0], "judged")
    assert complex(point.x[0], point.y[0]) == pytest.approx(-1, abs=0.05)


def test_a_level_is_drawn_against_its_pickup():
    site = elements.on_line({"id": "U", "type": "undervoltage", "pickup_pu": 0.85, "delay_s": 0.1})
    (plot,) = plots_of(Story(site).fault("L2", "ABC", 0.1).trip("R", "U", 0.13).change(0.3, faults=())).relays["R"]
    assert series(plot, "judged")[0].y[0] < series(plot, "threshold")[0].y[0] == 0.85


def test_the_chart_has_the_settings_of_the_group_that_was_judged():
    (edge,) = series(plots_of(elements.TestSettingGroups.story((-9000, 2))).relays["R"][0], "boundary")
    assert np.hypot(edge.x, edge.y).max() == pytest.approx(zone("Z1", 42)["reach_ohm"], rel=0.01)


def test_a_fault_with_no_clean_frame_is_judged_and_drawn_sharpened():
    story = (
        Story(elements.on_line(zone("Z1", 40)), seed=3)
        .fault("L2", "BC", 0.4)
        .trip("R", "Z1", 0.012, 0.03, 0.005)
        .change(0.042, faults=())
    )
    site, revision = told(story)
    assert ("smear" in revision.document["fault"], revision.document["operations"][0]["verdict"]) == (
        True,
        "unnecessary_trip",
    )
    assert "with the load taken out" in incident_plots(site, revision).relays["R"][0].caption[-1]
