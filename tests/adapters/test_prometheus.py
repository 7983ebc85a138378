from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from adapters.feeds import Feeds
from adapters.prometheus import ServiceHealth, registry, scraper
from engine.pipeline import Engine
from tests.benchmarks.grid import Traffic, site_of
from tests.support.build import START_US


def test_the_quick_text_says_what_the_librarys_does():
    site, traffic = site_of(80), Traffic(80, START_US)
    engine, now_us = Engine(site), traffic.time_us(60)
    engine.step(Feeds(site).decode(traffic.json(0, 55, 55) + traffic.events(0, 55), now_us), now_us, last=True)
    engine.health.ids[0] = 'a "quoted" \\ name'
    sources = (lambda: engine), (lambda: ServiceHealth(0.1, {"store": True}, {}, {}, {}, 5, {}))

    def parsed(text):
        families = text_string_to_metric_families(text.decode())
        return {family.name: family for family in families if family.name.startswith("tripwatch_")}

    quick = parsed(b"".join(scraper(*sources)()))
    assert quick == parsed(generate_latest(registry(*sources)))
    assert len(quick["tripwatch_terminal_p_mw"].samples) == 80
    assert len(quick["tripwatch_terminal_in_a"].samples) == 8
