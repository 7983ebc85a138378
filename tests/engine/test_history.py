from dataclasses import fields

import numpy as np
import pytest

from engine.inputs import Frames
from engine.streams.history import History
from tests.support.build import START_US


@pytest.mark.parametrize("span_us", [200, 10**6, 10**11])
def test_a_window_holds_exactly_the_live_frames_that_were_added(span_us):
    random, history, count = np.random.default_rng(0), History(kept_us=25), 400
    batches = []
    for now_us in range(0, 40, 10):
        phasors = random.normal(size=(count, 7)) + 1j * random.normal(size=(count, 7))
        phasors[random.random(count) < 0.8, 6] = np.nan
        extras = np.array([{"k_factor": n} if n % 37 == 0 else None for n in range(count)])
        times_us = START_US + random.integers(0, span_us, (2, count))
        rest = random.random(count) < 0.1, phasors, random.normal(50, 0.1, count), extras
        batches.append(Frames(np.sort(random.integers(0, 300, count)), *times_us, *rest))
        history.add(batches[-1], now_us)
        history.forget(now_us)
    wanted, start_us, end_us = random.random(300) < 0.5, START_US + span_us // 4, START_US + span_us // 2

    kept = Frames.joined(batches[1:])
    expected = kept[wanted[kept.terminal] & (kept.time_us >= start_us) & (kept.time_us <= end_us) & ~kept.retained]
    found = Frames.joined(history.window(wanted, start_us, end_us))
    assert any(expected.extras)
    for column in fields(Frames):
        np.testing.assert_array_equal(getattr(found, column.name), getattr(expected, column.name), strict=True)
    assert not history.window(np.zeros(300, bool), start_us, end_us)
