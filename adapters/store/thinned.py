"""A trend over any period, in few enough points to draw."""

from adapters.documents import Document
from adapters.json_rows import rounded
from adapters.store.reader import StoreReader

_QUERY = """SELECT min(start_us), min(minimum), sum(mean * count) / sum(count), max(maximum)
            FROM trends JOIN series ON series.id = trends.series
            WHERE asset = ? AND quantity = ? AND start_us >= ? AND start_us < ?
            GROUP BY start_us / ? ORDER BY 1"""


def thinned_trend(reader: StoreReader, asset: str, quantity: str, period_us: tuple[int, int], step_us: int) -> Document:
    """One point for each step that has data, as columns. The extremes are kept."""
    rows = reader.rows(_QUERY, asset, quantity, *period_us, step_us)
    columns = {name: [rounded(row[index]) for row in rows] for index, name in enumerate(("min", "mean", "max"), 1)}
    return {"time_ms": [row[0] // 1000 for row in rows], **columns}
