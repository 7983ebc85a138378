"""A consistent copy of a data folder, made while the service runs."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from adapters.store.database import FILE_NAME, StoreError


def back_up(folder: Path, target: Path) -> list[str]:
    """`target` appears only when it is whole, and is itself a data folder. Returns the files' names."""
    if not (folder / FILE_NAME).is_file():
        raise StoreError(f"there is no store in {folder}: name the service's folder with --data")
    if target.exists():
        raise StoreError(f"{target} exists already: name a new folder")
    sources = [
        p for p in sorted(folder.iterdir()) if p.is_file() and not p.name.endswith(("lock", "-journal", "-wal", "-shm"))
    ]
    # The store goes last: it then holds the effects of all that has left the copied journal.
    sources.sort(key=lambda path: path.name == FILE_NAME)
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    partial.mkdir(mode=0o700, parents=True)
    try:
        for source in sources:
            (_copy_database if source.suffix == ".sqlite3" else shutil.copy2)(source, partial / source.name)
        os.sync()
        partial.rename(target)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    return [source.name for source in sources]


def _copy_database(source: Path, target: Path) -> None:
    try:
        with (
            closing(sqlite3.connect(f"{source.resolve().as_uri()}?mode=ro", uri=True)) as live,
            closing(sqlite3.connect(target)) as copy,
        ):
            live.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            (verdict,) = copy.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        raise StoreError(f"cannot copy {source} to {target.parent.parent}: {error}; no backup was made") from None
    if verdict != "ok":
        raise StoreError(f"{source} is damaged ({' '.join(verdict.split())}); no backup was made")
