"""The stretch of network that a device looks after, and the relays that stand behind it."""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from config.network import Terminal
from config.protection import Relay
from engine.audit.study import Fault, Place, Study
from engine.elements.element import Element
from engine.elements.relay import stages_of
from engine.network.model import asset_node


class Post(NamedTuple):
    """A terminal, looking into its asset or out into its bus."""

    terminal: Terminal
    inward: bool

    @property
    def ahead(self) -> str:
        return asset_node(self.terminal) if self.inward else self.terminal.bus

    @property
    def behind(self) -> str:
        return self.terminal.bus if self.inward else asset_node(self.terminal)

    @property
    def close_in(self) -> Place:
        return Place(self.terminal.bus, past=self.terminal.id if self.inward else None)


@dataclass
class Section:
    lines: list[str] = field(default_factory=list)
    # Where it stops, which is where its fault currents are least.
    ends: list[Place] = field(default_factory=list)


def infeeds_a(study: Study, terminal: Terminal) -> tuple[float, float]:
    """The three-phase fault current that passes the terminal into its asset, and out of it."""
    faults = [Fault(Post(terminal, inward).close_in, "ABC") for inward in (True, False)]
    inward_a, outward_a = np.abs(study.read(terminal, faults).i012[:, 1])
    return float(inward_a), float(outward_a)


def _feeds_asset(study: Study, terminal: Terminal) -> bool:
    """Judged by faults on the buses at either end. One inside the asset draws from parallel circuits, backwards."""
    far = [bus for bus, _ in study.network.links[asset_node(terminal)] if bus != terminal.bus]
    if not far:
        return study.site.kind[asset_node(terminal)] not in ("source", "generator")
    faults = [Fault(Place(bus), "ABC") for bus in (terminal.bus, *far)]
    outward_a, *inward_a = np.abs(study.read(terminal, faults).i012[:, 1])
    return bool(max(inward_a) + terminal.min_current_a > outward_a)


def posts(study: Study) -> dict[Post, list[tuple[Relay, Element]]]:
    """The elements that look each way. One with no direction looks the way that more current passes through."""
    found = defaultdict(list)
    for terminal in study.site.terminals:
        elements = [(r, e) for r, e in study.elements_at(terminal) if e.graded]
        if not elements or terminal.normally_open or not study.live(Place(terminal.bus)):
            continue
        unit = study.site.transformer.get(terminal.asset or "")
        feeds_asset = all(element.looks for _, element in elements) or _feeds_asset(study, terminal)
        for relay, element in elements:
            # An autotransformer's neutral carries neither terminal's residual.
            if not (unit and unit.windings.auto and element in stages_of(relay, "neutral")):
                inward = element.looks == "forward" if element.looks else feeds_asset
                found[Post(terminal, inward)].append((relay, element))
    return dict(found)


def section_of(study: Study, post: Post) -> Section:
    """Up to the next breakers, relays, fuses, open points and sources, through no transformer but the post's own."""
    site, section = study.site, Section()
    seen, queue = {post.behind, post.ahead}, deque([post.ahead])
    while queue:
        node, waiting = queue.popleft(), len(queue)
        links = study.network.links[node]
        if node in site.line:
            section.lines.append(node)
        fed = any(site.kind.get(other) == "source" for other, _ in links)
        for other, terminal in () if fed else links:
            if other in seen or (node in site.bus and other not in site.line and other not in site.coupler):
                continue
            # A coupler's breaker bounds nothing unless an element of its own trips it.
            bounds = terminal and terminal.breaker and terminal.asset not in site.coupler
            guarded = terminal and (
                terminal.fuse
                or any(element.graded or element.compares_ends for _, element in study.elements_at(terminal))
            )
            stops = bounds or guarded or (terminal and terminal.normally_open)
            if not stops and node not in site.transformer:
                seen.add(other)
                queue.append(other)
            elif node in site.line:
                section.ends.append(Place(node, float(other == site.line[node].to_bus)))
            elif node in site.transformer and not (terminal and terminal.normally_open):
                section.ends.append(Place(other, past=terminal.id if terminal else None))
        if node in site.bus and len(queue) == waiting:
            section.ends.append(Place(node))
    return section


def guards(study: Study) -> dict[str, list[Post]]:
    """For each line, the posts whose section it is in."""
    found = defaultdict(list)
    for post, elements in study.shared(posts).items():
        # Zones that look behind their relay guard the bus, not what leaves it.
        if post.inward or any(element.by_current for _, element in elements):
            for line in section_of(study, post).lines:
                found[line].append(post)
    return dict(found)


def backups_of(study: Study, post: Post) -> list[Post]:
    """The nearest posts behind this one that look towards it."""
    known, found = study.shared(posts), []
    seen, queue = {post.ahead, post.behind}, deque([post.behind])
    while queue:
        node = queue.popleft()
        for other, terminal in study.network.links[node]:
            if other in seen or (terminal and terminal.normally_open):
                continue
            if terminal and (towards := Post(terminal, node != terminal.bus)) in known:
                found.append(towards)
            else:
                seen.add(other)
                queue.append(other)
    return found
