"""The audit on substations and circuits as they are really built. Each finding's own advice must cure it."""

import pytest

from engine.audit.checks import audit
from tests.support.arrangements import ARRANGEMENTS, laid_out, story_on
from tests.support.story import Z1, overcurrent, zone


def found(layout, code):
    return {(each.asset, each.element): each for name, each in audit(story_on(layout).site).findings if name == code}


def element(layout, relay, number):
    return layout.row("relays", relay)["elements"][number]


def assert_found_and_cured(layout, code, relay, number):
    own = element(layout, relay, number)
    finding = found(layout, code)[relay, own["id"]]
    own.update(finding.settings)
    assert (relay, own["id"]) not in found(layout, code)
    return finding


@pytest.mark.parametrize("name", ARRANGEMENTS)
def test_a_soundly_set_arrangement_has_no_error(name):
    findings = audit(story_on(laid_out(name)).site).findings
    assert [(code, each.message) for code, each in findings if each.severity == "error"] == []


@pytest.mark.parametrize("name", ["bus_sections", "double_busbar", "breaker_and_a_half"])
def test_it_sees_through_closed_couplers(name):
    layout = laid_out(name)
    for terminal in layout.open_poles:
        layout.row("terminals", terminal)["normally_open"] = True
    element(layout, "21-L0-S", 1)["reach_ohm"] = abs(Z1) * sum(
        layout.row("lines", each)["length_km"] for each in ("L0", "L1")
    )
    assert "races them" in assert_found_and_cured(layout, "zone_overlap", "21-L0-S", 1).message


def test_an_open_coupler_hides_what_lies_beyond_it():
    layout = laid_out("bus_sections")
    layout.row("terminals", "BC-CT")["normally_open"] = True
    element(layout, "21-L0-S", 1)["reach_ohm"] *= 2
    assert ("21-L0-S", "PDIS2") not in found(layout, "zone_overlap")


def test_zone_1_must_stop_short_with_the_series_capacitor_in_service():
    layout = laid_out("series_capacitor")
    element(layout, "21-L1-A", 0)["reach_ohm"] *= 1.6
    assert (
        "series capacitor of L1 in service" in assert_found_and_cured(layout, "zone1_overreach", "21-L1-A", 0).message
    )


def test_an_earthed_twin_makes_zone_1_overreach():
    layout = laid_out("double_circuit")
    element(layout, "21-L1-A", 0)["reach_ohm"] *= 1.1
    assert list(assert_found_and_cured(layout, "earthed_twin_overreach", "21-L1-A", 0).settings) == ["earth_reach_ohm"]


def test_infeed_at_a_tee_makes_zone_2_underreach():
    layout = laid_out("tee")
    layout.row("sources", "North")["z1_ohm"] = [0.2, 2]
    element(layout, "21-L1-A", 1)["reach_ohm"] *= 0.8
    assert_found_and_cured(layout, "zone2_underreach", "21-L1-A", 1)


def test_a_relay_must_wait_for_a_fuse_except_in_its_fast_shot():
    layout = laid_out("fuse_saving")
    assert ("51-C1", "PIOC1") not in found(layout, "fuse_grading")
    element(layout, "51-C1", 1)["tms"] = 0.05
    assert_found_and_cured(layout, "fuse_grading", "51-C1", 1)
    layout.row("relays", "51-C1")["elements"].append(overcurrent("HS", "phase", 900, 0))
    assert "in_shots" in found(layout, "fuse_grading")["51-C1", "HS"].advice


def test_a_polygon_and_an_earth_reach_are_given_settings_of_their_own_kind():
    layout = laid_out("untransposed")
    own = element(layout, "21-L1-A", 0)
    own["earth_reach_ohm"] = 1.5 * own["reach_ohm"]
    assert list(assert_found_and_cured(layout, "zone1_overreach", "21-L1-A", 0).settings) == ["earth_reach_ohm"]
    del own["earth_reach_ohm"], own["reach_ohm"]
    own.update(shape="polygon", corners_ohm=[[0, 0], [20, -4], [25, 30], [-8, 30]])
    assert list(assert_found_and_cured(layout, "zone1_overreach", "21-L1-A", 0).settings) == ["corners_ohm"]


def test_every_setting_group_is_audited():
    layout = laid_out("untransposed")
    element(layout, "21-L1-A", 0)["groups"] = [1]
    layout.row("relays", "21-L1-A")["elements"].append(zone("PDIS1", 90, groups=[2]))
    assert found(layout, "zone1_overreach")["21-L1-A", "PDIS1"].message.startswith("In setting group 2: ")
