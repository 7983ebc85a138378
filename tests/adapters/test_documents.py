import json

import numpy as np

from adapters.documents import latest_documents, latest_payloads, rounded
from engine.clock import rfc3339
from engine.table import Table
from tests.support.build import START_US


def test_rows_made_in_bulk_are_those_made_one_by_one():
    random, count = np.random.default_rng(0), 1200
    sizes = random.normal(size=(count, 8)) * 10.0 ** random.integers(-12, 25, (count, 8))
    half_way = (random.integers(10**6, 10**7, count) + 0.5) / 10.0 ** random.integers(0, 12, count)
    tens = 10.0 ** random.integers(-9, 9, count) * random.choice([1, 1 - 1e-16, 1 - 4e-8, 1 - 6e-8], count)
    values = np.column_stack([sizes, half_way, tens, random.integers(1, 20, count)])
    values[:, 6:][random.random((count, 5)) < 0.2] = np.nan
    values[0], values[1, 0] = np.nan, np.inf
    ids, names = [f"T{n}" for n in range(count)], [*"abcdefghij", "tap"]
    asset = np.arange(count)
    table = Table("transformer", ids, names, asset, START_US + asset % 3, values, np.zeros(count, bool))

    expected = {
        name: {"kind": "transformer", "time": rfc3339(time_us)}
        | {key: int(value) if key == "tap" else rounded(value) for key, value in row.items()}
        for name, time_us, row in table.rows()
    }
    assert json.dumps(latest_documents([table])) == json.dumps(expected)
    assert json.dumps({name: json.loads(raw) for name, raw in latest_payloads([table]).items()}) == json.dumps(expected)
