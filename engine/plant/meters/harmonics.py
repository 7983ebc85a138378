"""How much of its rating a transformer keeps under a distorted load."""

from collections.abc import Mapping

import numpy as np

from config.site import Site
from engine.basics.arrays import Floats
from engine.basics.series import rows_of, table_of
from engine.basics.table import Table
from engine.network.model import network_of
from engine.plant.meters.flows import rated_current_a
from engine.plant.meters.layout import owners
from engine.streams.quantities import Quantities

# The eddy-current loss factor, for K-factors from 1 to 10.
_EDDY_FACTORS = (1, 0.94, 0.89, 0.85, 0.81, 0.78, 0.75, 0.72, 0.70, 0.68)


def permitted_load_pu(k_factor: Floats) -> Floats:
    eddy = np.interp(k_factor, np.arange(1, len(_EDDY_FACTORS) + 1), _EDDY_FACTORS)
    return np.asarray(np.sqrt((1 + eddy) / (1 + eddy * k_factor)))


def _distortion(harmonics_percent: Mapping[str, float]) -> tuple[float, float]:
    """The K-factor, and the total harmonic distortion in pu."""
    squares = {int(order): (percent / 100) ** 2 for order, percent in harmonics_percent.items()}
    total = sum(squares.values())
    return (1 + sum(square * order**2 for order, square in squares.items())) / (1 + total), total**0.5


class HarmonicMeter:
    """Takes every frame that carries harmonics, since they are often sent more seldom than phasors."""

    def __init__(self, site: Site) -> None:
        units = site.transformers
        self._ids = [unit.id for unit in units]
        ends = [(unit.id, unit.lv if network_of(site).terminal_at(unit.id, unit.lv) else unit.hv) for unit in units]
        self._owner = owners(site, ends)
        self._rated_a = np.array([rated_current_a(site, unit, bus) for unit, (_, bus) in zip(units, ends, strict=True)])

    def step(self, quantities: Quantities) -> Table | None:
        (stated, k_factors), (listed, spectra) = quantities.extra("k_factor"), quantities.extra("harmonics_percent")
        if not stated and not listed:
            return None
        frames = quantities.frames
        k_factor, thd_pu = np.full((2, len(frames)), np.nan)
        k_factor[listed], thd_pu[listed] = np.reshape([_distortion(each) for each in spectra], (-1, 2)).T
        k_factor[stated] = k_factors
        rows, unit = rows_of(self._owner, frames.terminal)
        sent = ~np.isnan(k_factor[rows]) & ~frames.retained[rows]
        rows, unit = rows[sent], unit[sent]
        fundamental_pu = quantities.magnitudes[rows, 3:6].max(axis=1) / self._rated_a[unit]
        columns = {
            "k_factor": k_factor[rows],
            "harmonic_rating_pu": permitted_load_pu(k_factor[rows]),
            "rms_load_pu": fundamental_pu * np.hypot(1, np.nan_to_num(thd_pu[rows])),
            "demand_distortion_percent": 100 * thd_pu[rows] * fundamental_pu,
        }
        return table_of("transformer", self._ids, unit, frames.time_us[rows], columns)
