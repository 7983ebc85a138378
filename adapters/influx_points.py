"""Results as InfluxDB's line protocol. Every field is a float."""

import re

import numpy as np

from engine.alarms.register import AlarmChange
from engine.basics.arrays import Ints, previous_in_group
from engine.basics.clock import NEVER_US, to_us
from engine.basics.table import Table


def _tag(text: str) -> str:
    # Ids hold no backslash or line break.
    return re.sub(r"([, =])", r"\\\1", text)


def alarm_point(change: AlarmChange) -> str:
    alarm = change.alarm
    tags = f"asset={_tag(alarm.asset)},code={alarm.code},priority={alarm.priority}"
    return f"tripwatch_alarm,{tags} active={alarm.active:d} {change.time_us}000"


class TablePoints:
    def __init__(self, interval_s: float) -> None:
        self._interval_us = max(to_us(interval_s), 1)
        self._last_interval: dict[tuple[str, ...], Ints] = {}

    def forget_site(self) -> None:
        self._last_interval.clear()

    def of(self, table: Table) -> list[str]:
        """One row an interval, and every row of a disturbance."""
        last = self._last_interval.setdefault((table.kind, *table.names), np.full(len(table.ids), NEVER_US))
        interval = table.time_us // self._interval_us
        # A transformer's row is sent again, corrected, when a reading comes after the load of its moment.
        wanted = table.disturbed | (interval != previous_in_group(table.asset, interval, last))
        lines = []
        for name, time_us, values in (table if table.kind == "transformer" else table[wanted]).rows():
            if fields := ",".join(f"{key}={value:.7g}" for key, value in values.items()):
                lines.append(f"tripwatch_{table.kind},{table.kind}={_tag(name)} {fields} {time_us}000")
        return lines
