"""Serves the dashboard's files, which hold nothing of the site."""

import gzip
import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response

_OWN = Path(__file__).with_name("static")
_REPORT = Path(__file__).parents[1] / "incident_report" / "static"
# Some systems' own tables call a script plain text, which a browser will not run as a module.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def routes() -> APIRouter:
    router, files = APIRouter(include_in_schema=False), _files()

    @router.get("/")
    def home(request: Request) -> Response:
        return _sent(request, files["index.html"])

    @router.get("/static/{name:path}")
    def static(request: Request, name: str) -> Response:
        if name not in files:
            raise HTTPException(404, f"the dashboard has no file {name!r}")
        return _sent(request, files[name])

    return router


def _files() -> dict[str, Path]:
    files = {
        prefix + path.relative_to(folder).as_posix(): path
        for prefix, folder in (("", _OWN), ("report/", _REPORT))
        for path in folder.rglob("*")
        if path.suffix in _TYPES
    }
    # Found without importing plotly, which is slow.
    if (plotly := find_spec("plotly")) and plotly.origin:
        files["plotly.min.js"] = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return files


@cache
def _packed(path: Path, changed_ns: int) -> tuple[str, bytes]:
    body = path.read_bytes()
    return f'W/"{hashlib.sha256(body).hexdigest()[:20]}"', gzip.compress(body, compresslevel=4)


def _sent(request: Request, path: Path) -> Response:
    """A browser keeps each file, and asks each time whether it has changed."""
    tag, packed = _packed(path, path.stat().st_mtime_ns)
    headers = {"ETag": tag, "Cache-Control": "no-cache", "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, media_type=_TYPES[path.suffix], headers=headers | {"Content-Encoding": "gzip"})
    return Response(path.read_bytes(), media_type=_TYPES[path.suffix], headers=headers)
