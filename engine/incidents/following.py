"""Groups a check's alarm under the incident with which its condition began."""

from collections.abc import Iterable
from typing import NamedTuple

from engine.alarms.register import Alarm, Register
from engine.checks import CHECKS
from engine.clock import HOUR_US, to_us
from engine.incidents.published import Published
from engine.network.topology import Topology, asset_node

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
    def __init__(self, topology: Topology, register: Register) -> None:
        self._topology, self._register = topology, register
        self._causes: dict[str, _Cause] = {}
        # When the condition of each recent alarm with no incident began.
        self._loose: dict[tuple[str, str], int] = {}

    def step(self, revised: Iterable[Published]) -> None:
        news = False
        for incident in revised:
            news = True
            self._causes.pop(incident.id, None)
            self._causes[incident.id] = _Cause(incident, self._topology.steps_from(incident.nodes, _NEAR_LINKS))
        for alarm in self._register.just_raised():
            if alarm.code in _CHECKED:
                news = True
                self._loose[alarm.code, alarm.asset] = self._began_us(alarm)
        for kept in (self._causes, self._loose):
            while len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]  # type: ignore[arg-type]
        for key, began_us in list(self._loose.items()) if news else ():
            if name := self._cause_of(key[1], began_us):
                del self._loose[key]
                self._register.amend(*key, follows=name)

    def _began_us(self, alarm: Alarm) -> int:
        settings = _CHECKED[alarm.code].settings_for(self._topology.site, [alarm.asset])[0]
        return alarm.raised_us - min(to_us(settings.on_delay_s), HOUR_US)

    def _cause_of(self, asset: str, began_us: int) -> str | None:
        terminal = self._topology.site.terminal.get(asset) or self._topology.terminal_of.get(asset)
        node = asset_node(terminal) if terminal else asset
        fitting = [
            (abs(began_us - incident.start_us), incident.id)
            for incident, near in self._causes.values()
            if incident.body["status"] != "withdrawn"
            and node in near
            and incident.start_us - _BEFORE_US <= began_us <= incident.end_us + _AFTER_US
        ]
        return min(fitting)[1] if fitting else None
