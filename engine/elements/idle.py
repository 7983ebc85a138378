"""Most relays near a fault are nowhere near operating, and a glance at its frames spares replaying them."""

import numpy as np

from config.base import polar
from config.protection import AnyElement
from config.site import Site
from engine.basics.arrays import Complexes
from engine.basics.phasors import divide, loop_currents, loop_voltages
from engine.elements.zones import depth_ohm
from engine.evidence.trace import Trace


def surely_outside(element: AnyElement, site: Site, trace: Trace, x: Complexes) -> bool:
    """Whether none of these frames of the trace is inside the element. False wherever it takes a replay to tell."""
    if element.type == "overcurrent" and element.quantity in ("phase", "earth"):
        current_a = x[:, 3:6] if element.quantity == "phase" else x[:, 3:6].sum(axis=1)
        return not (np.abs(current_a) > element.pickup_a).any()
    if element.type == "distance" and trace.terminal.asset not in site.transformer:
        if element.shape == "mho" and element.polarisation != "self":
            return False
        z_ohm = divide(loop_voltages(x[:, :3]), loop_currents(x[:, 3:6], polar(*element.k0)))
        shapes = (False,) if element.shape == "mho" else (False, True)
        return not any((depth_ohm(element, z_ohm, earth=earth) > 0).any() for earth in shapes)
    return False
