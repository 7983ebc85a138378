import json

import numpy as np

from adapters.documents import latest_documents, latest_payloads
from adapters.json_rows import rounded
from engine.basics.clock import rfc3339
from engine.basics.table import Table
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


def test_numbers_are_written_in_their_shortest_form():
    texts = ["0.0", "-0.5", "0.00001", "-0.00001234567", "3e-7", "10000.0", "-100200.3", "8999999.0", "25000000.0"]
    values = np.array([*map(float, texts), -1e-12])[:, None]
    asset = np.arange(len(values))
    table = Table("bus", list(map(str, asset)), ["x"], asset, 0 * asset + START_US, values, asset < 0)
    written = [raw.decode().partition('"x":')[2] for raw in latest_payloads([table]).values()]
    assert written == [f"{text}}}" for text in [*texts, "0.0"]]


def test_a_row_without_values_has_its_kind_and_time():
    table = Table("bus", ["B"], ["x"], np.array([0]), np.array([START_US]), np.array([[np.nan]]), np.array([False]))
    assert latest_documents([table]) == {"B": {"kind": "bus", "time": rfc3339(START_US)}}
