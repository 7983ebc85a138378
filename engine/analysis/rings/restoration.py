"""The switching that brings supply back round a fault. It is advice: nothing here is sent to the plant.

A device is closed only between a live part and a dead one, so no step parallels two sources. The dead part is first
cut off from everything that may be faulted, and from everything that was dead before the fault.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

from config.network import Terminal
from engine.analysis.rings.situation import Situation
from engine.analysis.rings.zone import Zone
from engine.basics.facts import Fact
from engine.network.feeders import live_nodes
from engine.network.model import Network, asset_node


@dataclass(frozen=True)
class Step:
    action: Literal["open", "close"]
    terminal: str
    device: str
    bus: str
    towards: str
    # False where someone must go there.
    remote: bool
    restores: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...] = ()
    # The buses that are still without supply after the last step.
    left_off: tuple[str, ...] = ()
    cautions: tuple[Fact, ...] = ()


def plan(network: Network, zone: Zone, situation: Situation, candidates: Collection[str]) -> Plan:
    planner = _Planner(network, zone, situation, candidates)
    dead = [node for node in planner.lost if node not in planner.live]
    for by_hand in (False, True):
        while planner.restore_one(by_hand):
            pass
    cautions = [
        Fact("confirm_generator", generator=name, bus=bus)
        for name, bus in network.infeeds.generation.items()
        if bus in dead and planner.steps
    ]
    if any(step.action == "close" and step.terminal in situation.open_before for step in planner.steps):
        cautions.append(Fact("check_added_load"))
    left_off = [node for node in dead if node in network.site.bus and node not in planner.live]
    return Plan(tuple(planner.steps), tuple(left_off), tuple(cautions))


class _Planner:
    def __init__(self, network: Network, zone: Zone, situation: Situation, candidates: Collection[str]) -> None:
        self._network, self._heads, self._tripped = network, zone.heads, situation.tripped
        self._open = set(situation.open_now)
        self.live = live_nodes(network, self._open, zone.heads)
        self.steps: list[Step] = []
        site = network.site
        before = live_nodes(network, situation.open_before, zone.heads)
        after = live_nodes(network, situation.open_before | situation.tripped, zone.heads)
        # What this fault put out. Anything else that is dead may be so for a reason, such as people working on it.
        lost = network.reach(zone.sections, situation.open_before, lambda node: node in after)
        self.lost = {node: None for node in lost if node in before and node not in after}
        # A transformer that tripped and is dead may have tripped for a fault of its own.
        units = {site.terminal[name].asset or "" for name in situation.tripped if name in site.terminal}
        self._barred = {*candidates, *zone.elsewhere, *(units & site.transformer.keys() - self.live)}
        self._barred |= {asset_node(site.terminal[name]) for name in situation.earthed if name in site.terminal}
        self._barred |= {
            link.node
            for node in self.lost
            for link in network.branches(node)
            if link.node not in self.lost and link.node not in self.live
        }

    def restore_one(self, by_hand: bool) -> bool:
        """Adds the steps that restore one more part, if there is one."""
        network, dead = self._network, [node for node in self.lost if node not in self.live]
        operable = {
            t.id
            for node in dead
            for _, t in network.branches(node)
            if t and t.device and (by_hand or network.switch[t.id].remote)
        }
        unsafe = set(network.reach(self._barred, self._open | operable))
        ties = [
            (terminal, node)
            for node in dead
            if node not in unsafe
            for other, terminal in network.branches(node)
            if terminal and terminal.id in operable and other in self.live and other not in unsafe
        ]
        # The feeder's own breaker comes first: it puts no load on a neighbour.
        ties.sort(key=lambda tie: (tie[0].id not in self._tripped, not network.switch[tie[0].id].remote))
        for tie, start in ties:
            part = [n for n in network.reach([start], self._open, unsafe.__contains__) if n not in unsafe]
            buses = [node for node in part if node in network.site.bus]
            if not buses:
                continue
            for node in part:
                for other, terminal in network.branches(node):
                    if other in unsafe and terminal and terminal.id not in self._open:
                        self._open.add(terminal.id)
                        self.steps.append(_step("open", terminal, network.switch[terminal.id].remote, ()))
            self._open.remove(tie.id)
            self.steps.append(_step("close", tie, network.switch[tie.id].remote, tuple(buses)))
            self.live.update(part)
            return True
        return False


def _step(action: Literal["open", "close"], terminal: Terminal, remote: bool, restores: tuple[str, ...]) -> Step:
    return Step(
        action, terminal.id, terminal.device or terminal.id, terminal.bus, asset_node(terminal), remote, restores
    )
