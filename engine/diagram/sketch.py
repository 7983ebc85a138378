"""What one diagram holds, before it is laid out."""

from dataclasses import dataclass, field
from typing import Literal

from config.network import Terminal
from engine.diagram.grouping import Grouping, Ring

# With more than these, the writing is too small to read on one screen.
_MOST_RMUS, _MOST_BAYS = 16, 70


@dataclass(eq=False)
class Node:
    id: str
    kind: Literal["bus", "rmu", "ring"]
    label: str
    kv: float
    pinned: tuple[float, float] | None = None
    # The short piece between a circuit and its selector disconnectors, which hangs below its bars.
    is_stub: bool = False
    bays: list["Bay"] = field(default_factory=list)
    row: int = 0
    x: float = 0
    y: float = 0


@dataclass(eq=False)
class Bay:
    """Where an asset leaves a bus. `kind` is the asset's, or "load" for a feeder that the site does not model."""

    node: Node
    asset: str
    kind: str
    terminal: Terminal | None
    far: "Bay | None" = None
    # The bus at the other end, where that is not on this diagram.
    elsewhere: str | None = None
    # -1 above the bar, and 1 below.
    side: int = 1
    offset: float = 0

    @property
    def x(self) -> float:
        return self.node.x + self.offset


@dataclass
class Sketch:
    nodes: list[Node]
    # From a line's `from` bus, or a transformer's HV bus.
    branches: list[tuple[Bay, Bay]]


def fits_one_page(grouping: Grouping) -> bool:
    buses = [bus for buses in grouping.stations.values() for bus in buses]
    pinned = {position.bus for position in grouping.site.positions if position.x is not None}
    bays = sum(max(len(grouping.network.links[bus]), 1) for bus in buses)
    return bays <= _MOST_BAYS or pinned.issuperset(buses)


def sketch(grouping: Grouping, station: str | None) -> Sketch:
    """Of the whole site, or of one station and the rings that leave it."""
    site, links = grouping.site, grouping.network.links
    buses = {bus for name, own in grouping.stations.items() if station in (None, name) for bus in own}
    rings = [ring for ring in grouping.rings.values() if any(bus in buses for _, bus in ring.heads)]
    pinned = {p.bus: (p.x, p.y) for p in site.positions if p.x is not None and p.y is not None}
    roomy = sum(len(ring.rmus) for ring in rings) <= _MOST_RMUS
    folded: list[Ring] = []
    rmus: set[str] = set()
    for ring in rings:
        if roomy or pinned.keys() & set(ring.rmus):
            rmus.update(ring.rmus)
            buses.update(ring.rmus, ring.hung)
        else:
            folded.append(ring)
    nodes = {
        bus.id: Node(
            bus.id,
            "rmu" if bus.id in rmus else "bus",
            bus.id,
            bus.kv,
            pinned.get(bus.id),
            not grouping.network.is_bar(bus.id),
        )
        for bus in site.buses
        if bus.id in buses
    }
    boxes = [Node(ring.id, "ring", ring.name, site.bus[ring.rmus[0]].kv) for ring in folded]
    box_of = {rmu: box for ring, box in zip(folded, boxes, strict=True) for rmu in ring.rmus}

    branches = []
    for asset in dict.fromkeys(link.node for bus in nodes for link in links[bus]):
        kind = "load" if asset in site.terminal else site.kind[asset]
        bays = [
            Bay(nodes[bus], asset, kind, terminal) if bus in nodes else Bay(box_of[bus], asset, kind, None)
            for bus, terminal in links[asset]
            if bus in nodes or bus in box_of
        ]
        first, *others = bays
        if not others:
            first.elsewhere = next((bus for bus, _ in links[asset] if bus not in nodes), None)
        # A third winding takes a bay of its own beside the first, though it starts at the transformer.
        starts = [first, *(Bay(first.node, asset, "winding", None) for _ in others[1:])]
        for start, end in zip(starts, others, strict=False):
            start.far, end.far = end, start
            branches.append((start, end))
        for bay in [*starts, *others]:
            bay.node.bays.append(bay)
    return Sketch([*nodes.values(), *boxes], branches)
