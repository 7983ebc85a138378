"""The service in shards beside the service whole, on the same messages."""

import numpy as np
import pytest

from service.demo.grid import Grid
from service.demo.run import demo_site
from service.demo.script import script
from tests.adapters.c37118 import test_incident as pdc
from tests.adapters.gateways import test_verdicts as gateways
from tests.benchmarks.grid import RATE_HZ, Traffic, site_of
from tests.support.build import line, us
from tests.support.shards import messages_of, watch
from tests.support.story import only, verdicts


def both(site, messages, until_s, workers=2, **settings):
    return watch(site, messages, until_s, **settings), watch(site, messages, until_s, workers, **settings)


def judged(report):
    keys = "id", "status", "fault", "operations", "sections", "missing"
    return [{key: incident.get(key) for key in keys} for incident in report["incidents"]]


def raised(report):
    return {(alarm["code"], alarm["asset"], alarm["times_raised"]) for alarm in report["alarms"]}


def test_the_demo_gives_the_same_incidents_alarms_values_and_trends():
    site = demo_site()
    grid = Grid(site, us(0), script(), lambda text: None)
    ticks_s = np.arange(1, 161) / 4
    lines = [line(topic, payload, s, retain) for s in ticks_s for topic, payload, retain in grid.advance(us(s))]
    whole, sharded = both(site, messages_of(lines), 45, workers=3)
    assert len(sharded["engine"].parts) > 1
    assert judged(sharded) == judged(whole) != []
    assert raised(sharded) == raised(whole) != set()
    assert sharded["latest"] == whole["latest"]
    assert sharded["trends"].keys() == whole["trends"].keys()
    assert np.allclose([sharded["trends"][key] for key in whole["trends"]], list(whole["trends"].values()))
    assert sharded["health"].frames == whole["health"].frames


def test_a_quiet_grid_sends_little_and_gives_the_same_points_and_health():
    traffic = Traffic(80, us(0))
    site, messages = site_of(80, pmus=traffic.pmus), traffic.configurations() + traffic.c37118(0, 6 * RATE_HZ)
    whole, sharded = both(site, messages, 6, influx_url="http://127.0.0.1:1", influx_interval_s=2.5)
    assert sorted(sharded["points"]) == sorted(whole["points"]) != []
    assert sharded["dropped"] == whole["dropped"]
    one, many = whole["engine"], sharded["engine"]
    assert (many.health.interval_s() == one.health.interval_s()).all()
    assert many.health.streaming(many.now_us, 1).all()
    assert np.allclose(many.quality.recent(many.now_us), one.quality.recent(one.now_us))
    assert sharded["sent_bytes"] < sum(len(message.payload) for message in messages) / 2


def test_a_stream_is_unmapped_only_if_no_shard_knows_its_stations():
    traffic = Traffic(80, us(0))
    site = gateways.chain(pmus=traffic.pmus)
    whole, sharded = both(site, traffic.configurations(), 1)
    assert sharded["health"].dropped["unmapped"] == whole["health"].dropped["unmapped"] == 1
    site = site_of(320, pmus=Traffic(320, us(0)).pmus)
    assert watch(site, Traffic(320, us(0)).configurations(), 1, workers=4)["health"].dropped["unmapped"] == 0


def test_a_stream_that_two_shards_share_gives_each_digital_event_once():
    whole, sharded = both(pdc.SITE, pdc.as_c37118(pdc.story(0, 0.25, 0.042)), 6, workers=4)
    assert sum("pdc" in part.streams for part in sharded["engine"].parts) == 2
    assert judged(sharded) == judged(whole)
    assert verdicts(sharded)["21-L1-B"].startswith("slow_trip")
    assert sharded["health"].dropped["repeated"] == 0


def test_a_gateways_frames_reach_their_shards():
    site = gateways.site_with(gateways.SPARKPLUG, "*/{device}/{signal}")
    lines = gateways.as_sparkplug(gateways.healthy(site).lines(measured=gateways.ENDS), site.kind)[0]
    whole, sharded = both(site, messages_of(lines), 6)
    assert judged(sharded) == judged(whole)
    assert verdicts(sharded) == {"RA": "correct", "RB": "correct"}
    assert only(sharded)["fault"]["distance_km"] == pytest.approx(25, abs=0.5)


def test_a_relay_whose_gateway_was_never_heard_is_not_blamed():
    site = gateways.site_with(gateways.SPARKPLUG, "*/{device}/{signal}")
    lines = gateways.split(gateways.stuck(site).lines(measured=gateways.ENDS), ["RA"])[1]
    assert verdicts(watch(site, messages_of(lines), 7, workers=2)) == {"RA": "undetermined", "RB": "correct"}
