from dataclasses import fields

import numpy as np
import pytest

from engine.basics.inputs import Frames
from engine.streams.history import History
from tests.support.build import START_US


@pytest.mark.parametrize(("span_us", "single_rows"), [(200, 0), (10**6, 200), (10**11, 400)])
def test_a_window_holds_exactly_the_live_frames_that_were_added(span_us, single_rows):
    random, history, count = np.random.default_rng(0), History(kept_us=25), 400
    batches = []
    for now_us in range(0, 40, 10):
        phasors = random.normal(size=(count, 7)) + 1j * random.normal(size=(count, 7))
        phasors[:single_rows] = phasors[:single_rows].astype(np.complex64)
        phasors[random.random(count) < 0.8, 6] = phasors[::9, :3] = np.nan
        extras = np.array([{"k_factor": n} if n % 37 == 0 else None for n in range(count)])
        times_us = START_US + random.integers(0, span_us, (2, count))
        rest = random.random(count) < 0.1, phasors, random.normal(50, 0.1, count), extras
        batches.append(Frames(np.sort(random.integers(0, 300, count)), *times_us, *rest))
        history.add(batches[-1], now_us)
        history.forget(now_us)
    wanted, start_us, end_us = random.random(300) < 0.5, START_US + span_us // 4, START_US + span_us // 2

    kept = Frames.joined(batches[1:])
    expected = kept[wanted[kept.terminal] & (kept.time_us >= start_us) & (kept.time_us <= end_us) & ~kept.retained]
    found = Frames.joined(history.window(np.flatnonzero(wanted), start_us, end_us))
    assert any(expected.extras)
    for column in fields(Frames):
        np.testing.assert_array_equal(getattr(found, column.name), getattr(expected, column.name), strict=True)
    assert not history.window(np.arange(0), start_us, end_us)


def test_a_crowded_history_keeps_seven_figures_until_it_has_room_again(monkeypatch):
    monkeypatch.setattr("engine.streams.history._MOST_EXACT_FRAMES", 2)
    history, one = History(kept_us=5), np.zeros(1, int)
    frames = Frames(one, one, one, one > 0, np.full((1, 7), 1 / 3 + 0j), np.array([50.01]), np.array([None]))

    def errors(*times_us):
        for now_us in times_us:
            history.forget(now_us)
            history.add(frames, now_us)
        return [abs(part.v[0, 0] - 1 / 3) for part in history.window(np.flatnonzero(one == 0), 0, 0)]

    first, second, third = errors(0, 1, 2)
    assert first == second == 0 < third < 1e-7
    assert errors(10) == [0]
