import numpy as np
import pytest

from engine.basics.arrays import previous_in_group
from engine.basics.runs import Runs

KEYS = {
    "none": np.empty(0, dtype=np.int64),
    "one each": np.arange(1, 5),
    "short and even": np.arange(6).repeat(3),
    "long and even": np.arange(2, 6).repeat(25),
    "with keys left out": np.array([0, 2, 5]).repeat(2),
    "not ascending": np.array([0, 2, 1, 3]).repeat(2),
    "short and uneven": np.arange(3).repeat([1, 3, 2]),
    "long and uneven": np.array([4, 1]).repeat([30, 1]),
}


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_each_shortcut_gives_what_a_row_at_a_time_does(keys):
    random = np.random.default_rng(0)
    values, start, runs = random.normal(size=len(keys)), random.normal(size=6), Runs(keys)
    expected_carried, carried, also_carried = start.copy(), start.copy(), start.copy()
    before = previous_in_group(keys, values, expected_carried)
    assert runs.previous(values, carried).tolist() == before.tolist()
    assert runs.changes(values, also_carried).tolist() == (values - before).tolist()
    assert carried.tolist() == also_carried.tolist() == expected_carried.tolist()
    for how in np.add, np.minimum:
        expected, folded = start.copy(), start.copy()
        how.at(expected, keys, values)
        runs.fold(values, (how, folded))
        assert folded == pytest.approx(expected)
