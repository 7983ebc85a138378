"""Watches a folder for records. Its files are only ever read."""

import asyncio
import logging
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.comtrade.files import HEADS, files_at, is_litter, parts_of
from adapters.store.database import StoreError
from config.errors import UserError
from engine.records.placing import MappingError
from service.monitor import Monitor
from service.records.desk import Desk, desk_of

log = logging.getLogger(__name__)

POLL_S = 1.0
# Files that have not changed for this long are tried; if they are then incomplete, the copy may only have stalled.
QUIET_S, STALLED_S = 2.0, 30.0

# The name, size and time of change of each of a record's files.
Signature = tuple[tuple[str, int, int], ...]


@dataclass
class _Watched:
    signature: Signature
    since_s: float
    due_after_s: float | None


async def watch_records(monitor: Monitor) -> None:
    """Runs for as long as the service, with a folder or without: uploads too may wait for their incident."""
    desk, watched, resumed = desk_of(monitor), dict[Path, _Watched](), False
    while True:
        scan_s = 0.0
        try:
            if not resumed:
                await desk.resume()
                resumed = True
            if folder := monitor.settings.records:
                scan_s = await _look(desk, folder, watched, monitor.settings.event_retention_days * 86400)
            await desk.catch_up()
        except StoreError as error:
            log.warning("records wait for the store: %s", error)
            scan_s = POLL_S
        # A large folder is looked at less often, and so takes at most a tenth of a core.
        await asyncio.sleep(max(POLL_S, 10 * scan_s))


async def _look(desk: Desk, folder: Path, watched: dict[Path, _Watched], kept_s: float) -> float:
    """Takes what is ready, and returns how long the folder took to list."""
    began_s, problems = time.monotonic(), list[OSError]()
    found = await asyncio.to_thread(lambda: dict(_signatures(folder, problems)))
    now_s = time.monotonic()
    # A share that is away for a while must not have all its records read again.
    for path in watched.keys() - found.keys() if not problems else ():
        del watched[path]
    for problem in problems:
        if (place := Path(problem.filename or folder)) not in watched:
            watched[place] = _Watched((), now_s, None)
            desk.reject(str(place), f"the folder cannot be read: {problem.strerror}")
    for path, signature in sorted(found.items()):
        if path not in watched or watched[path].signature != signature:
            # The store would forget it at once, and take it again at every start.
            expired = max((changed_ns for _, _, changed_ns in signature), default=0) / 1e9 < time.time() - kept_s
            watched[path] = _Watched(signature, now_s, None if expired else QUIET_S)
        entry = watched[path]
        if entry.due_after_s is not None and now_s - entry.since_s >= entry.due_after_s:
            last_try = entry.due_after_s >= STALLED_S
            entry.due_after_s = None if await _take(desk, path, last_try) or last_try else STALLED_S
    return now_s - began_s


async def _take(desk: Desk, path: Path, last_try: bool) -> bool:
    problems = []
    try:
        for files in await asyncio.to_thread(files_at, path):
            try:
                await desk.take(files, whole_only=not last_try)
            except UserError as error:
                if isinstance(error, StoreError):
                    raise
                # Waiting will not mend the site's mapping.
                if isinstance(error, MappingError):
                    desk.reject(str(path), str(error), "unknown_device")
                else:
                    problems.append(str(error))
    except StoreError:
        raise
    except (UserError, OSError) as error:
        problems.append(str(error))
    except Exception as error:
        log.exception("the record %r could not be read", str(path))
        problems.append(f"it could not be read: {error}")
    for problem in problems if last_try else ():
        desk.reject(str(path), problem)
    return not problems


def _signatures(folder: Path, problems: list[OSError]) -> Iterator[tuple[Path, Signature]]:
    for here, _, names in os.walk(folder, onerror=problems.append):
        by_stem = defaultdict(list)
        paths = [Path(here, name) for name in names]
        for path in paths:
            by_stem[path.stem.lower()].append(path)
        for path in paths:
            if path.suffix.lower() in HEADS and not is_litter(path.relative_to(folder).parts) and path.is_file():
                own = parts_of(path, by_stem[path.stem.lower()]).values() if path.suffix.lower() == ".cfg" else [path]
                try:
                    yield path, tuple(sorted((p.name, (s := p.stat()).st_size, s.st_ctime_ns) for p in own))
                except OSError:
                    continue
