import pytest

from config.site import AlarmRule
from service.demo.grid import Cue, Grid
from service.demo.plant_scenes import SCENES
from service.demo.run import demo_site
from tests.engine.plant.rig import only
from tests.support.build import line, run, us

SHOWN = [("circulating_current", "T1"), ("temperature_sensor_failure", "T1")]


@pytest.mark.parametrize(("scene", "shown"), list(zip(SCENES, SHOWN, strict=True)))
def test_a_scene_raises_its_one_alarm_and_clears_it(scene, shown):
    site = demo_site()
    site = site.model_copy(update={"alarms": (*site.alarms, AlarmRule(code=shown[0], on_delay_s=5, off_delay_s=2))})
    grid = Grid(site, us(0), [Cue(cue.at_s + 3, cue.action) for cue in scene()], lambda text: None)
    report = run(site, [line(topic, payload, s) for s in range(1, 21) for topic, payload, _ in grid.advance(us(s))])
    only(report, *shown)
    assert not report["alarms"][0]["active"]
