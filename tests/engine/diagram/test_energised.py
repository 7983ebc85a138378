from engine.basics.events import EventLog
from engine.basics.inputs import Event
from engine.diagram.energised import Supply
from engine.diagram.grouping import Grouping
from service.demo.run import demo_site
from tests.engine.diagram.sites import mesh, spurred
from tests.support.build import us


def log_of(positions):
    log = EventLog()
    for device, position in positions.items():
        log.add(Event(device, "Pos", position, us(10), us(10)))
    return log


def dead_buses(positions, voltages=None, site=None):
    site = site or demo_site()
    return {node for node in Supply(Grouping(site)).dead(log_of(positions), voltages or {}) if node in site.bus}


def test_a_feeder_is_dead_up_to_its_open_point_until_that_closes():
    assert dead_buses({}) == set()
    assert dead_buses({"CB-F1": "open"}) == {"RMU1", "RMU2", "RMU3", "RMU4"}
    assert dead_buses({"CB-F1": "open", "SW-RMU4-in": "open", "SW-RMU4-out": "closed"}) == {"RMU1", "RMU2", "RMU3"}


def test_a_breaker_that_is_neither_open_nor_closed_makes_nothing_dead():
    assert dead_buses({"CB-F1": "intermediate"}) == set()


def test_an_island_is_live_only_by_a_voltage_from_after_it_was_cut_off():
    cut_off = {"CB-T3-LV": "open"}
    assert dead_buses(cut_off) == dead_buses(cut_off, {"Hill-66": (us(9), 1.0)}) == {"Hill-66"}
    assert dead_buses(cut_off, {"Hill-66": (us(11), 1.0)}) == set()


def test_a_lost_grid_kills_what_it_fed_and_a_lost_vt_does_not():
    site = spurred().site
    assert dead_buses({}, {"South": (us(11), 0.0)}, site) == {"South", "RA-5", "RA-4", "Shop"}
    assert dead_buses({}, {"West": (us(11), 0.0), "Town": (us(11), 0.0)}) == set()


def test_a_third_winding_is_fed_and_a_site_needs_no_source():
    tables = mesh()
    del tables["sources"]
    assert dead_buses({}, site=tables.site) == set()
    assert dead_buses({"CB-T2-B4-T": "open"}, site=tables.site) == {"B4-T"}


def test_a_line_switched_out_long_after_a_fault_is_not_out_for_that_fault():
    supply, log = Supply(Grouping(demo_site())), log_of({"CB-L1-West": "open", "CB-L1-Town": "open"})
    assert supply.out_since({"L1"}, log, us(9.9))
    assert not supply.out_since({"L1"}, log, us(-600))
