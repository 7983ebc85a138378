"""Groups a check's alarm under the incident with which its condition began."""

from collections.abc import Iterable
from typing import NamedTuple

from engine.alarms.register import Alarm, Register
from engine.basics.clock import HOUR_US, to_us
from engine.network.model import Network, asset_node
from engine.plant.checks import CHECKS
from engine.tracking.publishing import Published

_CHECKED = {check.alarm.code: check.alarm for check in CHECKS}
# In links of the graph, where bus to bus is two.
_NEAR_LINKS = 4
# Checks look once a second, and a stream is called silent after ten.
_BEFORE_US, _AFTER_US = to_us(2), to_us(12)
_MOST_KEPT = 1000


class _Cause(NamedTuple):
    incident: Published
    near: dict[str, int]


class Following:
    def __init__(self, network: Network, register: Register) -> None:
        self._network, self._register = network, register
        self._causes: dict[str, _Cause] = {}
        # When the condition of each recent alarm began.
        self._began: dict[tuple[str, str], int] = {}

    def step(self, revised: Iterable[Published]) -> None:
        """A better cause that comes to light later takes the alarm over."""
        affected: dict[tuple[str, str], int] = {}
        for incident in revised:
            self._causes.pop(incident.id, None)
            self._causes[incident.id] = _Cause(incident, self._network.steps_from(incident.nodes, _NEAR_LINKS))
            for key, began_us in self._began.items():
                if _fits(incident, began_us) or self._register.alarms[key].follows == incident.id:
                    affected[key] = began_us
        for alarm in self._register.just_raised():
            if alarm.code in _CHECKED:
                key = alarm.code, alarm.asset
                self._began.pop(key, None)
                affected[key] = self._began[key] = self._began_us(alarm)
        for key, began_us in affected.items():
            self._register.amend(*key, follows=self._cause_of(key[1], began_us))
        while len(self._causes) > _MOST_KEPT:
            del self._causes[next(iter(self._causes))]
        while len(self._began) > _MOST_KEPT:
            del self._began[next(iter(self._began))]

    def _began_us(self, alarm: Alarm) -> int:
        settings = _CHECKED[alarm.code].settings_for(self._network.site, [alarm.asset])[0]
        return alarm.raised_us - min(to_us(settings.on_delay_s), HOUR_US)

    def _cause_of(self, asset: str, began_us: int) -> str | None:
        terminal = self._network.site.terminal.get(asset) or self._network.terminal_of.get(asset)
        node = asset_node(terminal) if terminal else asset
        fitting = [
            (abs(began_us - incident.start_us), incident.id)
            for incident, near in self._causes.values()
            if node in near and _fits(incident, began_us)
        ]
        return min(fitting)[1] if fitting else None


def _fits(incident: Published, began_us: int) -> bool:
    return (
        incident.body["status"] != "withdrawn"
        and incident.start_us - _BEFORE_US <= began_us <= incident.end_us + _AFTER_US
    )
