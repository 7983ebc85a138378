from collections import Counter

import numpy as np
import pytest

from engine.basics.inputs import CHANNELS, Frames
from engine.streams.health import Health
from engine.streams.source_quality import SourceQuality
from engine.streams.stage import Streams
from tests.support.build import starter, us


def quality(times_s, asked_s, delay_s=0.04):
    """Of the first terminal, whose frames arrive one by one, and of the second, which sends none."""
    site = starter()
    health = Health(site)
    streams, counted = Streams(site, health), SourceQuality(site, health)
    for time_s in times_s:
        now_us = us(time_s + delay_s)
        columns = [0], [us(time_s)], [now_us], [False], [[1 + 0j] * len(CHANNELS)], [50.0], [None]
        frames = Frames(*map(np.array, columns))
        health.frames_arrived(frames)
        streams.add(frames, Counter())
        if batch := streams.release(now_us, Counter(), everything=True):
            counted.add(batch.quantities.frames, batch.leading, now_us)
    found = counted.recent(us(asked_s))
    assert np.isnan([column[1] for column in found]).all()
    return [column[0] for column in found]


def test_stamps_rounded_to_the_millisecond_are_no_loss():
    assert quality([round(n / 60, 3) for n in range(120)], 2.1) == pytest.approx([1, 0.04, 0.04])


def test_a_gap_counts_the_frames_that_it_lacks():
    assert quality([n / 10 for n in range(100) if not 30 <= n < 50], 10)[0] == pytest.approx(0.8)


def test_a_stream_that_has_stopped_falls_without_waiting_for_its_return():
    assert quality(range(60), 120)[0] == pytest.approx(0.5, abs=0.02)
    assert quality(range(60), 3600)[0] == 0


def test_an_old_gap_is_forgotten():
    times_s = [0, 10, 20, *range(100, 1500, 10)]
    assert quality(times_s[:20], times_s[19])[0] < 0.8
    assert quality(times_s, times_s[-1])[0] == 1
