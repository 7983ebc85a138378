"""The frame that every check fits into: it says where its condition holds, and the timers do the rest."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from config.site import Site
from engine.alarms.types import AlarmType, TimedSettings
from engine.basics.arrays import Bools, Floats, Ints
from engine.basics.events import EventLog
from engine.basics.table import Table
from engine.network.model import network_of
from engine.plant.meters.balance import Balance
from engine.plant.meters.buses import Buses
from engine.plant.meters.flows import Flows
from engine.plant.meters.generators import Stators
from engine.plant.meters.motors import MotorStates
from engine.plant.meters.samples import Moment
from engine.plant.thermal.gauges import GaugeStates
from engine.plant.thermal.readings import Readings
from engine.streams.health import Health
from engine.streams.stage import Batch

T = TypeVar("T", bound=TimedSettings, covariant=True)


@dataclass(frozen=True)
class View:
    """What is new in this step, and the standing state."""

    now_us: int
    batch: Batch | None
    transformers: Table | None
    health: Health
    events: EventLog
    readings: Mapping[str, Readings] = field(default_factory=dict)
    # Whether nothing more will arrive.
    last: bool = False
    gauges: GaugeStates | None = None
    harmonics: Table | None = None
    stators: Stators | None = None
    # These come a little after their frames, when the neighbours' frames of the same second are in.
    moment: Moment | None = None
    buses: Buses | None = None
    flows: Flows | None = None
    balance: Balance | None = None
    motors: MotorStates | None = None


@dataclass(frozen=True)
class Observation:
    """Rows in time order for each asset. A row that neither raises nor clears is in the dead band, or unknown."""

    asset: Ints
    time_us: Ints
    raising: Bools
    clearing: Bools
    say: Callable[[int], str]
    # Where an asset's rows come from several streams: the stamp of the sample before, in the row's own stream.
    before_us: Ints | None = None


class Check(ABC, Generic[T]):
    alarm: ClassVar[AlarmType[Any]]
    # False where the condition is known between observations too, so that a gap in them hides nothing.
    sampled: ClassVar[bool] = True

    def __init__(self, site: Site) -> None:
        self.site, self.network = site, network_of(site)
        self.assets = self.watched(site)
        self.settings: Sequence[T] = self.alarm.settings_for(site, self.assets)
        self._columns: dict[str, Floats] = {}

    def watched(self, site: Site) -> list[str]:
        """The assets that an observation's indices refer to; by default the same as in the tables of their kind."""
        return [name for name, kind in site.kind.items() if kind in self.alarm.kinds]

    def setting(self, name: str) -> Floats:
        """One setting of every asset; NaN where it is unset."""
        if name not in self._columns:
            self._columns[name] = np.array([getattr(settings, name) for settings in self.settings], dtype=float)
        return self._columns[name]

    def on_delay_s(self) -> Floats:
        """For a check whose delay follows from its assets' own data."""
        return self.setting("on_delay_s")

    def idle(self) -> bool:
        """Whether the site lacks what this check needs, so that it need never run."""
        return not self.assets

    def saved(self) -> dict[str, Any]:
        """By asset, what the check is to remember over a restart."""
        return {}

    def restore(self, saved: dict[str, Any]) -> None:
        """Takes back what `saved` gave. It may name assets that the site no longer has."""

    def blind_spots(self) -> Iterator[str]:
        """What the site lacks for this check."""
        if not self.assets:
            yield f"the site has no {' or '.join(self.alarm.kinds)}"

    @abstractmethod
    def observe(self, view: View) -> Observation | None: ...


def listed(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
