"""A queue on disk, in a SQLite file of its own, so that trouble in the store does not stop it."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from adapters.store.database import StoreError, open_database, write_failure

_MIGRATIONS = (
    """
    CREATE TABLE entries (id INTEGER PRIMARY KEY, count INTEGER NOT NULL, body BLOB NOT NULL);
    CREATE TABLE newest (id INTEGER NOT NULL);
    INSERT INTO newest VALUES (0);
    """,
)


class Entry(NamedTuple):
    id: int
    # How many things it holds, for counting what is delivered or lost.
    items: int
    body: bytes


class Spool:
    """Its methods block until the disk has it, and may be called from any thread."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._database = open_database(path, _MIGRATIONS, b"TRPQ", checked=("entries",), shrinks=True)
        with self._transaction() as database:
            (self.newest_id,) = database.execute("SELECT id FROM newest").fetchone()
            self.items, self.size_bytes = self._totals(1 << 62)

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def append(self, entries: Sequence[Entry]) -> None:
        """Ids must rise."""
        with self._transaction() as database:
            database.executemany("INSERT OR IGNORE INTO entries VALUES (?, ?, ?)", entries)
            database.execute("UPDATE newest SET id = ?", (entries[-1].id,))
            database.commit()
            self.newest_id = entries[-1].id
            self.items += sum(entry.items for entry in entries)
            self.size_bytes += sum(len(entry.body) for entry in entries)

    def after(self, last_id: int, most: int) -> list[Entry]:
        with self._transaction() as database:
            rows = database.execute("SELECT * FROM entries WHERE id > ? ORDER BY id LIMIT ?", (last_id, most))
            return [Entry(*row) for row in rows]

    def remove_up_to(self, last_id: int) -> int:
        """Returns how many things went."""
        with self._transaction() as database:
            items, size_bytes = self._totals(last_id)
            database.execute("DELETE FROM entries WHERE id <= ?", (last_id,))
            database.commit()
            self.items, self.size_bytes = self.items - items, self.size_bytes - size_bytes
            return items

    def _totals(self, last_id: int) -> tuple[int, int]:
        query = "SELECT total(count), total(length(body)) FROM entries WHERE id <= ?"
        items, size_bytes = self._database.execute(query, (last_id,)).fetchone()
        return int(items), int(size_bytes)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.Error as error:
            raise StoreError(write_failure(self._path, error)) from None
