"""What a row costs on disk, with its indexes: python -m tests.benchmarks.store_growth [DATA]

With no data folder, it fills a new store with trends and events, in the order in which they would come.
"""

import random
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from adapters.store.database import open_for_reading
from adapters.store.writer import Changes, StoreWriter
from engine.basics.clock import MINUTE_US
from engine.basics.inputs import Event
from engine.streams.trends import TrendPoint
from tests.support.build import START_US

SERIES, MINUTES, EVENTS_A_MINUTE = 200, 1500, 50
SIZE = "SELECT sum(pgsize) FROM dbstat JOIN sqlite_master USING (name) WHERE tbl_name = ?"


def minute(at_us, draw):
    trends = [TrendPoint(f"T{n}", "ia_a", at_us, *sorted(draw.random() for _ in range(3)), 3000) for n in range(SERIES)]
    times_us = range(at_us, at_us + EVENTS_A_MINUTE)
    events = [Event(f"21-L{draw.randrange(200)}-North", "PDIS1.Str", bool(t % 2), t, t) for t in times_us]
    return Changes(at_us, events=events, trends=trends)


def show(folder):
    with closing(open_for_reading(folder)) as database:
        for table in ("trends", "events", "alarm_log", "incidents", "records"):
            if rows := database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]:
                (size_bytes,) = database.execute(SIZE, [table]).fetchone()
                print(f"{table:10} {rows:9} rows {size_bytes / rows:9.0f} bytes each")


def main():
    if len(sys.argv) > 1:
        return show(Path(sys.argv[1]))
    draw = random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        with closing(StoreWriter(Path(folder))) as store:
            store.write(minute(START_US + n * MINUTE_US, draw) for n in range(MINUTES))
        return show(Path(folder))


if __name__ == "__main__":
    main()
