import asyncio
from contextlib import closing

from adapters.store.reader import StoreReader
from adapters.store.writer import Changes, StoreWriter
from engine.streams.trends import TrendPoint
from service.saving import Saver


def test_many_trend_points_are_written_over_some_steps_and_all_by_the_last(tmp_path):
    points, counts = [TrendPoint("B", "v", start_us, 1, 1, 1, 1) for start_us in range(5000)], []
    with closing(StoreWriter(tmp_path)) as store:
        saver = Saver(store)
        for changes, last in (Changes(0, trends=points), False), (Changes(1), False), (Changes(2), True):
            asyncio.run(saver.save(changes, last))
            counts.append(len(StoreReader(tmp_path).trend("B", "v", 0, 5000, -1)))
    assert counts == [1500, 3000, 5000]
