"""Where the vars of each voltage level come from: the level above, or its own capacitors."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from engine.basics.arrays import Floats, Ints
from engine.basics.series import table_of
from engine.basics.table import Table
from engine.network.model import Network, network_of
from engine.plant.meters.buses import Buses
from engine.plant.meters.samples import FLOWING_A, Moment


@dataclass(frozen=True)
class Balance:
    """One row for each second of a bus whose supplying transformers are all measured."""

    bus: Ints
    time_us: Ints
    # The row's place in `Buses`.
    row: Ints
    import_mvar: Floats
    capacitor_mvar: Floats
    in_service_mva: Floats


class BalanceMeter:
    def __init__(self, network: Network) -> None:
        site = network.site
        self._ids = list(network.bus_index)
        supplies: dict[int, list[tuple[int, float]]] = defaultdict(list)
        plant = [(unit.id, unit.lv, unit.mva) for unit in site.transformers]
        supplied = {bus for _, bus, _ in plant}
        for asset, bus, mva in plant + [(bank.id, bank.bus, 0) for bank in site.capacitors if bank.bus in supplied]:
            terminal = network_of(site).terminal_at(asset, bus)
            supplies[network.bus_index[bus]].append((site.terminal_index[terminal.id] if terminal else -1, mva))
        shape = len(site.buses), max(map(len, supplies.values()), default=0)
        # A transformer has its rating here, a bank has zero, and an unused place has NaN.
        self._terminal, self._mva = np.full(shape, -1), np.full(shape, np.nan)
        for index, each in supplies.items():
            self._terminal[index, : len(each)], self._mva[index, : len(each)] = zip(*each, strict=True)
        supplying = self._mva > 0
        self.measured = np.asarray(supplying.any(axis=1) & ~(supplying & (self._terminal < 0)).any(axis=1))

    def step(self, moment: Moment, buses: Buses) -> Balance | None:
        rows = np.flatnonzero(self.measured[buses.bus])
        if not len(rows):
            return None
        terminal, mva, recent = self._terminal[buses.bus[rows]], self._mva[buses.bus[rows]], moment.recent
        at, found = moment.partners(np.repeat(buses.sample[rows], terminal.shape[1]), terminal.ravel())
        idle = np.abs(recent.i012_a[at, 1]) < 0.1 * FLOWING_A
        given_mvar = np.where(np.isnan(recent.balanced_v_pu[at]), np.nan, -recent.power_va[at].imag / 1e6)
        given_mvar = np.where(found, np.where(idle, 0, given_mvar), np.nan).reshape(mva.shape)
        import_mvar = np.where(mva > 0, given_mvar, 0).sum(axis=1)
        capacitor_mvar = np.where(mva == 0, given_mvar, 0).sum(axis=1)
        in_service_mva = np.nansum(np.where(idle.reshape(mva.shape), 0, mva), axis=1)
        known = ~np.isnan(import_mvar)
        rows, columns = rows[known], (import_mvar[known], capacitor_mvar[known], in_service_mva[known])
        return Balance(buses.bus[rows], buses.time_us[rows], rows, *columns) if len(rows) else None

    def table(self, balance: Balance) -> Table:
        columns = {
            "reactive_import_mvar": balance.import_mvar,
            "capacitor_mvar": balance.capacitor_mvar,
            "reactive_demand_mvar": balance.import_mvar + balance.capacitor_mvar,
        }
        return table_of("bus", self._ids, balance.bus, balance.time_us, columns)
