"""Writes results to InfluxDB, or to any server that takes its /api/v2/write."""

import re
import time

from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from adapters.influx_points import TablePoints, alarm_point
from adapters.outbox import Outbox, Undelivered
from adapters.threads import in_daemon_thread
from config.settings import Settings
from engine.alarms.register import AlarmChange
from engine.basics.table import Table

_LINES_PER_WRITE = 2000
_GATHER_S = 0.25
_TIMEOUT_MS = 5000


class InfluxWriter:
    """Uses an outbox, since the client's batching mode keeps points in memory, and drops them after five retries."""

    def __init__(self, settings: Settings) -> None:
        self._bucket = settings.influx_bucket
        self._points = TablePoints(settings.influx_interval_s)
        self._client = InfluxDBClient(
            url=settings.influx_url or "",
            token=settings.influx_token.get_secret_value() if settings.influx_token else "",
            org=settings.influx_org,
            timeout=_TIMEOUT_MS,
            ssl_ca_cert=settings.influx_ca and str(settings.influx_ca),
        )
        self._api = self._client.write_api(write_options=SYNCHRONOUS)
        self._lines: list[str] = []
        self._handed_s = 0.0
        self.outbox = Outbox("influx", settings.data, round(settings.outbox_mib * (1 << 20)), self._write)

    def forget_site(self) -> None:
        self._points.forget_site()

    def add_table(self, table: Table) -> None:
        """A thinned table's points come from its shard."""
        if not table.thinned:
            self.add_points(self._points.of(table))

    def add_points(self, lines: list[str]) -> None:
        self._lines += lines

    def add_alarm(self, change: AlarmChange) -> None:
        self._lines.append(alarm_point(change))

    def hand_over(self, now: bool = False) -> None:
        """Passes the points to the outbox, a few times a second."""
        if now or time.monotonic() - self._handed_s >= _GATHER_S:
            lines, self._lines, self._handed_s = self._lines, [], time.monotonic()
            for start in range(0, len(lines), _LINES_PER_WRITE):
                self.outbox.add(lines[start : start + _LINES_PER_WRITE])

    async def _write(self, lines: list[str]) -> None:
        try:
            await in_daemon_thread(lambda: self._api.write(self._bucket, record="\n".join(lines)))
        except ApiException as error:
            cause = f"HTTP {error.status} {error.message or error.reason}"
            raise Undelivered(cause, error.status, error.retry_after) from None
        except (HTTPError, OSError) as error:
            raise Undelivered(re.sub(r"<[^>]*>:? ?", "", str(error))) from None
