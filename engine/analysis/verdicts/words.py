"""Phrases that verdicts and incidents share."""

from config.protection import AnyElement
from config.site import Site
from engine.incident import Fault


def element_name(element: AnyElement | None, name: str) -> str:
    """'Zone 1' for a distance element whose id ends in that number, and otherwise the id."""
    numbered = element is not None and element.type == "distance" and name[-1].isdigit() and not name[-2:-1].isdigit()
    return f"Zone {name[-1]}" if numbered else name


def fault_phrase(site: Site, fault: Fault, seen_from: str | None = None) -> str:
    """Such as 'an AG fault on L1, 17.0 km from B', counted from the end nearer the terminal that sees it."""
    kind = f"{'an' if fault.type[0] == 'A' else 'a'} {fault.type} fault" if fault.type else "a fault"
    if fault.asset is None:
        terminal = site.terminal[fault.terminal]
        if fault.current_a is None:
            return f"{kind} on the network of {terminal.bus}"
        return f"{kind} {'behind' if terminal.bus in fault.nodes else 'beyond'} {terminal.id}"
    line = site.line.get(fault.asset)
    if not (line and fault.location):
        return f"{kind} {'in' if fault.asset in site.transformer else 'on'} {fault.asset}"
    km, bus = fault.location.fraction * line.length_km, line.from_bus
    terminal_ = site.terminal.get(seen_from or "")
    far = [t.bus for t in site.terminals_of(terminal_.asset or "") if t is not terminal_] if terminal_ else []
    if terminal_ and (terminal_.bus == line.to_bus or (terminal_.bus != bus and line.to_bus in far)):
        km, bus = line.length_km - km, line.to_bus
    if terminal_ and terminal_.asset != line.id and bus in (terminal_.bus, *far):
        return f"{kind} on {line.id}, {km:.1f} km {'behind' if bus == terminal_.bus else 'beyond'} bus {bus}"
    return f"{kind} on {line.id}, {km:.1f} km from {bus}"
