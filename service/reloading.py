"""SIGHUP reads the site file again."""

import asyncio
import logging
from pathlib import Path

from adapters.site_file.reader import read_site
from adapters.threads import in_daemon_thread
from config.errors import UserError
from service.monitor import Monitor
from service.watched import Watched

log = logging.getLogger(__name__)


async def reload_when_asked(monitor: Monitor, path: Path, asked: asyncio.Event) -> None:
    while await asked.wait():
        asked.clear()
        try:
            changed = await monitor.reload(await in_daemon_thread(lambda: Watched(read_site(path), monitor.settings)))
        except (UserError, OSError) as error:
            causes = [f"{path}: {error.strerror}"] if isinstance(error, OSError) else str(error).splitlines()
            for cause in causes:
                log.error("the site was not reloaded, and the old one stays: %s", cause)
            more = f" (and {len(causes) - 1} more)" * (len(causes) > 1)
            monitor.self_watch.site_problem = f"The old site stays in use. {causes[0]}{more}"
        else:
            log.info("reloaded %s" if changed else "%s is unchanged", path)
            monitor.self_watch.site_problem = None
