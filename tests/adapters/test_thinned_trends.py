from contextlib import closing

from adapters.store.reader import StoreReader
from adapters.store.thinned import thinned_trend
from adapters.store.writer import Changes, StoreWriter
from engine.streams.trends import TrendPoint
from tests.support.build import us


def test_thinning_keeps_the_extremes_weighs_the_means_and_leaves_gaps(tmp_path):
    rows = [(0, 1, 2, 3, 30), (10, -5, 6, 90, 10), (200, 7, 7, 7, 1), (400, 9, 9, 9, 1)]
    points = [TrendPoint("T1", "load_pu", us(at_s), *rest) for at_s, *rest in rows]
    with closing(StoreWriter(tmp_path)) as store:
        store.write([Changes(us(400), trends=points)])
        found = thinned_trend(StoreReader(tmp_path), "T1", "load_pu", (us(0), us(300)), 100_000_000)
    assert found == {"time_ms": [us(0) // 1000, us(200) // 1000], "min": [-5, 7], "mean": [3, 7], "max": [90, 7]}
