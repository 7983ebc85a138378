"""Incidents with their grounds, as the report takes them."""

import io

from service.incident_report.page import Collected
from service.replay import replay
from tests.support.build import capture_bytes
from tests.support.story import Story, chain, relay, zone


def revisions_of(site, lines):
    collected = Collected()
    replay(site, io.BytesIO(capture_bytes(sorted(lines, key=lambda line: line["tst"]))), revised=collected)
    return collected.revisions


def told(story, **options):
    """The site and the one incident of a story."""
    (revision,) = revisions_of(story.site, story.lines(**options))
    return story.site, revision


def overreach(name="R", element="Z1", /, **tables):
    site = chain(relay(name, "L1-A", zone(element, 40), zone("Z2", 75, 0.4), model=tables.pop("model", None)), **tables)
    return Story(site).fault("L2", "BG", 0.2).trip(name, element).change(0.2, faults=())
