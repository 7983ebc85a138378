"""Writes results to InfluxDB, or to any server that takes its /api/v2/write."""

import asyncio
import logging
import re
from collections import Counter, deque
from itertools import islice

import numpy as np
from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from config.settings import Settings
from engine.alarms.register import AlarmChange
from engine.arrays import Ints, previous_in_group
from engine.clock import NEVER_US, to_us
from engine.table import Table

log = logging.getLogger(__name__)

_MAX_LINES = 200_000
_LINES_PER_WRITE = 2000
_IDLE_S, _LONGEST_RETRY_S = 0.25, 30.0
_TIMEOUT_MS = 5000
# These blame the points, so sending them again cannot help.
_BAD_DATA = (400, 413, 422)


def _tag(text: str) -> str:
    # Ids hold no backslash or line break.
    return re.sub(r"([, =])", r"\\\1", text)


class InfluxWriter:
    """Owns its buffer, since the client's batching mode loses points unseen. Every field is a float."""

    def __init__(self, settings: Settings) -> None:
        self._bucket = settings.influx_bucket
        self._interval_us = max(to_us(settings.influx_interval_s), 1)
        self._client = InfluxDBClient(
            url=settings.influx_url or "",
            token=settings.influx_token.get_secret_value() if settings.influx_token else "",
            org=settings.influx_org,
            timeout=_TIMEOUT_MS,
            ssl_ca_cert=settings.influx_ca and str(settings.influx_ca),
        )
        self._api = self._client.write_api(write_options=SYNCHRONOUS)
        self._lines: deque[str] = deque()
        self._last_interval: dict[tuple[str, ...], Ints] = {}
        self._closing = False
        self.points: Counter[str] = Counter(written=0, refused=0, buffer_full=0)
        self.problem: str | None = None

    def __len__(self) -> int:
        return len(self._lines)

    def add_table(self, table: Table) -> None:
        """One row an interval, and every row of a disturbance."""
        last = self._last_interval.setdefault((table.kind, *table.names), np.full(len(table.ids), NEVER_US))
        interval = table.time_us // self._interval_us
        # A transformer's row is sent again, corrected, when a reading comes after the load of its moment.
        wanted = table.disturbed | (interval != previous_in_group(table.asset, interval, last))
        for name, time_us, values in (table if table.kind == "transformer" else table[wanted]).rows():
            if fields := ",".join(f"{key}={value:.7g}" for key, value in values.items()):
                self._add(f"tripwatch_{table.kind},{table.kind}={_tag(name)} {fields} {time_us}000")

    def add_alarm(self, change: AlarmChange) -> None:
        alarm = change.alarm
        tags = f"asset={_tag(alarm.asset)},code={alarm.code},priority={alarm.priority}"
        self._add(f"tripwatch_alarm,{tags} active={alarm.active:d} {change.time_us}000")

    def close(self) -> None:
        """Lets `run` return once all is written, or the server fails."""
        self._closing = True

    async def run(self) -> None:
        wait_s = _IDLE_S
        while self._lines or not self._closing:
            try:
                while self._lines:
                    await self._write(min(len(self._lines), _LINES_PER_WRITE))
                wait_s, self.problem = _IDLE_S, None
            except (ApiException, HTTPError, OSError) as error:
                problem = _cause(error)
                if problem != self.problem:
                    log.warning("InfluxDB takes no points, which are kept and retried: %r", problem)
                wait_s, self.problem = min(2 * wait_s, _LONGEST_RETRY_S), problem
                if self._closing:
                    break
            await asyncio.sleep(wait_s)

    def _add(self, line: str) -> None:
        if len(self._lines) < _MAX_LINES:
            self._lines.append(line)
        else:
            self.points["buffer_full"] += 1

    async def _write(self, count: int) -> None:
        """Sends the oldest lines. A refused batch is halved until the bad points stand alone."""
        outcome = "written"
        try:
            await asyncio.to_thread(self._api.write, self._bucket, record="\n".join(islice(self._lines, count)))
        except ApiException as error:
            if error.status not in _BAD_DATA:
                raise
            if count > 1:
                await self._write(count // 2)
                return await self._write(count - count // 2)
            outcome = "refused"
            if self.points[outcome] % 1000 == 0:
                log.warning("InfluxDB refused a point (one in a thousand is logged): %r", _cause(error))
        self.points[outcome] += count
        for _ in range(count):
            self._lines.popleft()
        return None


def _cause(error: Exception) -> str:
    if isinstance(error, ApiException):
        return f"HTTP {error.status} {error.message or error.reason}"[:300]
    return re.sub(r"<[^>]*>:? ?", "", str(error))[:300]
