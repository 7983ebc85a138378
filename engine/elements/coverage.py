"""Which elements can be judged with the measurements that a site has."""

from collections.abc import Iterator

from config.network import Terminal
from config.site import Site
from engine.basics.facts import Fact
from engine.elements.element import Element
from engine.elements.relay import elements_of, in_every_group
from engine.network.model import Network, network_of


def unjudgeable(site: Site) -> Iterator[Fact]:
    """The elements whose verdicts can only be undetermined, for what the site lacks."""
    coverage = _Coverage(network_of(site))
    for relay in site.relays:
        terminal, said = site.terminal[relay.terminal], list[Fact]()
        for element in (each for group in in_every_group(relay) for each in elements_of(group).values()):
            if why := element.lacks(coverage.network, terminal) or coverage.lacks(element, terminal):
                said.append(Fact("unjudgeable", element=element.id, relay=relay.id, why=why))
        yield from (fact for number, fact in enumerate(said) if fact not in said[:number])


class _Coverage:
    def __init__(self, network: Network) -> None:
        self.network, site = network, network.site
        self._mapped = {row.terminal for row in site.pmus} | {t.terminal for row in site.recorders for t in row.bays}
        self._mapped |= {tag.device for gateway in site.gateways for tag in gateway.tags}
        # Where streams are listed terminal by terminal, those that are left out are taken to have none.
        patterns = any("{" in name for name in self._mapped if name)
        self._listed = (
            bool(self._mapped & site.terminal.keys()) and not patterns and all(row.terminal for row in site.pmus)
        )

    def _sends(self, terminal: Terminal, kind: str) -> bool:
        if terminal.measures:
            return terminal.measures in ("all", kind)
        named = terminal.id in self._mapped or bool(terminal.frame_interval_s)
        return named or not (self._listed or terminal.fuse or terminal.switch)

    def _has_current(self, terminal: Terminal) -> bool:
        site = self.network.site
        summed = self.network.summed_from(terminal, lambda name: self._sends(site.terminal[name], "currents"))
        return self._sends(terminal, "currents") or bool(summed)

    def _follows_from_head(self, terminal: Terminal) -> bool:
        """Down a feeder, one terminal that is measured in full gives the fault current at the others."""
        site, heads = self.network.site, set[str]()

        def cut(end: Terminal) -> bool:
            heads.update([end.id] * (self._sends(end, "currents") and self._sends(end, "voltages")))
            return end.id in heads or end.normally_open

        feeder = self.network.steps_from([terminal.bus], cut=cut)
        fed = any(source.id in feeder and source.kind != "inverter" for source in site.sources)
        return terminal.asset in site.line and bool(heads) and not fed

    def lacks(self, element: Element, terminal: Terminal) -> Fact | None:
        needed = element.reads(self.network, terminal)
        if needed == [terminal] and not self._has_current(terminal) and self._follows_from_head(terminal):
            return None
        if bare := [end.id for end in needed if not self._has_current(end)]:
            return Fact("lacks_currents", terminals=", ".join(bare))
        mates = self.network.site.terminals_of(terminal.bus)
        if element.needs_voltage and not any(self._sends(each, "voltages") for each in mates):
            return Fact("lacks_voltages", bus=terminal.bus)
        return None
