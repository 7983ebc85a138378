"""Audits a site in a process of its own: in a thread, minutes of it would starve the live loop of the interpreter."""

import asyncio
import json
import os
import sys

from adapters.documents import Document
from adapters.store.sites import PackedSite, unpacked_site

_FIRST_WAIT_S = 2.0


class Audits:
    """Keeps the audit of the latest site."""

    def __init__(self) -> None:
        self._digest = ""
        self._task: asyncio.Task[Document] | None = None

    async def of(self, site: PackedSite) -> Document:
        if self._task is None or site.digest != self._digest:
            if self._task:
                self._task.cancel()
            self._digest, self._task = site.digest, asyncio.create_task(_audited(site))
        task = self._task
        await asyncio.wait([task], timeout=_FIRST_WAIT_S)
        return task.result() if task.done() and not task.cancelled() else {"status": "running"}


async def _audited(site: PackedSite) -> Document:
    pipe = asyncio.subprocess.PIPE
    try:
        child = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, stderr=pipe
        )
    except OSError as error:
        return {"status": "failed", "problem": str(error)}
    try:
        output, errors = await child.communicate(site.body)
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    if child.returncode:
        last_words = errors.decode(errors="replace").strip().rpartition("\n")[2]
        return {"status": "failed", "problem": last_words or f"it ended with status {child.returncode}"}
    return {"status": "done", **json.loads(output)}


if __name__ == "__main__":
    os.nice(10)
    from pydantic_core import to_json

    from service.audit_report import audit_document

    document = audit_document(unpacked_site(sys.stdin.buffer.read()), "error", (), 0)
    sys.stdout.buffer.write(to_json(document, inf_nan_mode="null"))
