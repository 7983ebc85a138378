"""Opens the store, and brings its schema up to date."""

import sqlite3
import time
from collections.abc import Sequence
from pathlib import Path

from config.errors import UserError

FILE_NAME = "tripwatch.sqlite3"
_APPLICATION_ID = b"TRPW"
_CHECKED = ("state", "alarms", "alarm_log", "events", "incidents", "series", "trends")
_CHECK_S = 3.0
_WAL_BYTES = 16 << 20
_ADVICE = ". It is left as it is: restore a backup, or move it aside to start afresh"

# The schema's version is the number of these that have run. A released one is never edited: add another.
_MIGRATIONS = (
    """
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, device TEXT NOT NULL, signal TEXT NOT NULL, time_us INTEGER NOT NULL,
        value TEXT NOT NULL, flag TEXT NOT NULL, retained INTEGER NOT NULL, arrival_us INTEGER NOT NULL,
        UNIQUE (device, signal, time_us, value, flag));
    CREATE INDEX events_by_time ON events (time_us);
    CREATE INDEX events_by_arrival ON events (arrival_us);
    CREATE TABLE alarms (code TEXT, asset TEXT, body TEXT NOT NULL, PRIMARY KEY (code, asset));
    CREATE TABLE alarm_log (
        id INTEGER PRIMARY KEY, code TEXT NOT NULL, asset TEXT NOT NULL, time_us INTEGER NOT NULL,
        action TEXT NOT NULL, state TEXT NOT NULL, message TEXT NOT NULL, actor TEXT, note TEXT,
        stored_us INTEGER NOT NULL);
    CREATE TABLE incidents (
        id TEXT PRIMARY KEY, time_us INTEGER NOT NULL, status TEXT NOT NULL, stored_us INTEGER NOT NULL,
        body TEXT NOT NULL, settings TEXT NOT NULL, capture BLOB);
    CREATE INDEX incidents_by_time ON incidents (time_us);
    CREATE TABLE state (kind TEXT, asset TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, asset));
    CREATE TABLE series (id INTEGER PRIMARY KEY, asset TEXT NOT NULL, quantity TEXT NOT NULL, UNIQUE (asset, quantity));
    CREATE TABLE trends (
        series INTEGER REFERENCES series, start_us INTEGER, minimum REAL NOT NULL, mean REAL NOT NULL,
        maximum REAL NOT NULL, count INTEGER NOT NULL, PRIMARY KEY (series, start_us)) WITHOUT ROWID;
    INSERT INTO state VALUES ('instance', '', '"' || lower(hex(randomblob(4))) || '"');
    """,
    """
    CREATE TABLE sites (digest TEXT PRIMARY KEY, body BLOB NOT NULL);
    ALTER TABLE incidents ADD COLUMN site TEXT;
    CREATE TABLE reviews (
        id INTEGER PRIMARY KEY, incident TEXT NOT NULL, time_us INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX reviews_by_incident ON reviews (incident);
    CREATE TABLE records (
        digest TEXT PRIMARY KEY, name TEXT NOT NULL, time_us INTEGER NOT NULL, stored_us INTEGER NOT NULL,
        incident TEXT, body TEXT NOT NULL, files BLOB);
    CREATE INDEX records_by_incident ON records (incident);
    """,
)
SCHEMA_VERSION = len(_MIGRATIONS)


class StoreError(UserError):
    pass


def open_for_writing(folder: Path) -> sqlite3.Connection:
    return open_database(folder / FILE_NAME, _MIGRATIONS, _APPLICATION_ID, _CHECKED)


def open_database(
    path: Path, migrations: Sequence[str], application_id: bytes, checked: Sequence[str], shrinks: bool = False
) -> sqlite3.Connection:
    """Writes nothing to a file that is damaged, newer or another program's."""
    database = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
        version = _version(database, path, application_id, len(migrations))
        if version:
            _check(database, path, checked)
        elif shrinks:
            database.execute("PRAGMA auto_vacuum = FULL")
        for setting in ("journal_mode = WAL", "synchronous = FULL", f"journal_size_limit = {_WAL_BYTES}"):
            database.execute(f"PRAGMA {setting}")
        for number, script in enumerate(migrations[version:], version + 1):
            stamps = f"PRAGMA application_id = {int.from_bytes(application_id)}; PRAGMA user_version = {number};"
            database.executescript(f"BEGIN IMMEDIATE; {script} {stamps} COMMIT;")
    except (OSError, sqlite3.Error, StoreError) as error:
        if database:
            database.close()
        if isinstance(error, StoreError):
            raise
        advice = _ADVICE if is_damage(error) else ""
        raise StoreError(f"cannot open the store {path}: {error}{advice}") from None
    return database


def is_damage(error: Exception) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB"))


def write_failure(path: Path, error: sqlite3.Error) -> str:
    return f"cannot write to the store {path}: {error}{_ADVICE if is_damage(error) else ''}"


def _check(database: sqlite3.Connection, path: Path, tables: Sequence[str]) -> None:
    """As much as can be read in a few seconds; a backup checks all."""
    until_s = time.monotonic() + _CHECK_S
    database.set_progress_handler(lambda: time.monotonic() > until_s, 1000)
    try:
        for table in tables:
            (verdict,) = database.execute(f"PRAGMA quick_check({table})").fetchone()
            if verdict != "ok":
                raise StoreError(f"the store {path} is damaged ({' '.join(verdict.split())[:200]}){_ADVICE}")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname != "SQLITE_INTERRUPT":
            raise
    finally:
        database.set_progress_handler(None, 0)


def open_for_reading(folder: Path) -> sqlite3.Connection:
    path = folder / FILE_NAME
    if not path.is_file():
        raise StoreError(f"there is no store in {folder}: name the service's folder with --data")
    try:
        database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
        if _version(database, path, _APPLICATION_ID, SCHEMA_VERSION) < SCHEMA_VERSION:
            raise StoreError(f"{path} is from an older Tripwatch: start `tripwatch run` on it once, to update it")
    except sqlite3.Error as error:
        raise StoreError(f"cannot read the store {path}: {error}") from None
    return database


def lock(folder: Path) -> sqlite3.Connection:
    """Keeps a second instance out for as long as the result is open. SQLite's lock dies with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        guard = sqlite3.connect(folder / "lock", timeout=0, check_same_thread=False)
        guard.execute("BEGIN EXCLUSIVE")
    except (OSError, sqlite3.Error) as error:
        busy = getattr(error, "sqlite_errorname", "") == "SQLITE_BUSY"
        raise StoreError(f"cannot use {folder}: {'another Tripwatch is using it' if busy else error}") from None
    return guard


def _version(database: sqlite3.Connection, path: Path, application_id: bytes, newest: int) -> int:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != int.from_bytes(application_id) and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise StoreError(f"{path} is another program's database")
    if version > newest:
        raise StoreError(f"{path} has schema version {version}, and this Tripwatch knows only up to {newest}")
    return int(version)
