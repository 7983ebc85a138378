"""Whether the ends of a line or a transformer are on one clock, closely enough to add their currents."""

import numpy as np

from config.site import Site
from engine.basics.clock import to_us
from engine.basics.inputs import Frames
from engine.basics.phasors import to_sequences
from engine.network.windings import windings_of

# Load turns a transformer's voltage by some degrees. So much spills a sixth of a through current.
MOST_APART_DEG = 10.0
_BEFORE_US, _TOGETHER_US = to_us(0.03), to_us(0.05)


def in_step(site: Site, frames: Frames, asset: str, start_us: int) -> bool:
    """By the voltages before the fault, which must be there at every end to show it."""
    ends, line, unit = site.terminals_of(asset), site.line.get(asset), site.transformer.get(asset)
    turns = {winding.bus: winding.turns[1] for winding in (windings_of(site, unit) if unit else ())}
    known = frames[(frames.time_us < start_us - _BEFORE_US) & np.isfinite(frames.phasors[:, :6]).all(axis=1)]
    each = [known[known.terminal == site.terminal_index[end.id]] for end in ends]
    if not (each and all(map(len, each))):
        return False
    at_us, voltages = min(int(own.time_us.max()) for own in each), []
    for end, own in zip(ends, each, strict=True):
        row = np.abs(own.time_us - at_us).argmin()
        v1, i1 = to_sequences(own.phasors[row, :6].reshape(2, 3))[:, 1]
        if abs(own.time_us[row] - at_us) > _TOGETHER_US or abs(v1) < 0.5 * site.bus[end.bus].phase_voltage_v:
            return False
        # The middle of a line is one place, from whichever end it is seen.
        voltages.append((v1 - i1 * line.z1_ohm / 2 if line else v1) / turns.get(end.bus, 1))
    return bool(np.abs(np.angle(np.array(voltages) / voltages[0], deg=True)).max() <= MOST_APART_DEG)
