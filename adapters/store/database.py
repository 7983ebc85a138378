"""Opens the store, and brings its schema up to date."""

import sqlite3
from pathlib import Path

from config.errors import UserError

FILE_NAME = "tripwatch.sqlite3"
_APPLICATION_ID = int.from_bytes(b"TRPW")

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
    path = folder / FILE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=0.5, check_same_thread=False)
        version = _version(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        for number, script in enumerate(_MIGRATIONS[version:], version + 1):
            stamps = f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {number};"
            database.executescript(f"BEGIN IMMEDIATE; {script} {stamps} COMMIT;")
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"cannot open the store {path}: {error}") from None
    return database


def open_for_reading(folder: Path) -> sqlite3.Connection:
    path = folder / FILE_NAME
    if not path.is_file():
        raise StoreError(f"there is no store in {folder}: name the service's folder with --data")
    try:
        database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)
        if _version(database, path) < SCHEMA_VERSION:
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


def _version(database: sqlite3.Connection, path: Path) -> int:
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if application != _APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise StoreError(f"{path} is another program's database")
    if version > SCHEMA_VERSION:
        raise StoreError(f"{path} has schema version {version}, and this Tripwatch knows only up to {SCHEMA_VERSION}")
    return int(version)
