"""Who may use which route. A route that is not named here needs a viewer to read it, and an operator for all else."""

from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request

from config.settings import Settings, is_loopback
from service.guard.gate import Caller, Gate

OPEN_PATHS = ("/healthz", "/readyz", "/api/v1/openapi.json")
SESSION_PATH = "/api/v1/session"
READS = ("GET", "HEAD")


def check_access(request: Request, settings: Settings, gate: Gate | None = None) -> Caller | None:
    """Raises HTTPException to refuse. The caller is None on a route that is open to all."""
    path, reads = request.scope["path"], request.method in READS
    if path in OPEN_PATHS:
        return None
    gate = gate or Gate(settings)
    gate.refresh()
    host = request.headers.get("host", "")
    # A web page can point its own name at 127.0.0.1, but cannot forge the Host header.
    if not gate.login_required and not is_loopback(_part(f"//{host}", "hostname")):
        raise HTTPException(
            403, "without an account or TRIPWATCH_API_TOKEN the service answers only as localhost or 127.0.0.1"
        )
    # The dashboard's files hold nothing of the site, and show the login form.
    public = (path.startswith("/static/") or (path == "/" and gate.has_users)) if reads else path == SESSION_PATH
    caller = gate.caller(request)
    if caller is None and not public:
        gate.check_readable()
        detail = "log in, or send an API token as a bearer token or as the password of basic authentication"
        scheme = "Basic" if gate.has_tokens and not _from_a_script(request) else "Bearer"
        raise HTTPException(401, detail, {"WWW-Authenticate": f'{scheme} realm="Tripwatch"'})
    if not reads and _from_another_site(request, settings):
        detail = "requests from other sites' pages may change nothing; behind a proxy, set TRIPWATCH_PUBLIC_URL"
        raise HTTPException(403, detail)
    if caller and not reads and not public and caller.role != "operator":
        raise HTTPException(403, f"{caller.name} is a viewer, and only an operator may do this")
    return caller


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


Who = Annotated[Caller, Depends(_caller)]


def _from_a_script(request: Request) -> bool:
    """A browser answers a Basic challenge with a box of its own, which must not cover the dashboard."""
    headers = request.headers
    in_a_page = "sec-fetch-mode" in headers or "referer" in headers
    dashboards_own = request.scope["path"] in (SESSION_PATH, "/api/v1/stream")
    return dashboards_own or (in_a_page and "text/html" not in headers.get("accept", ""))


def _from_another_site(request: Request, settings: Settings) -> bool:
    """Programs send neither header. Another port of the same host counts as another site."""
    if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        return True
    origin = request.headers.get("origin")
    if origin is None or _part(origin, "netloc") == request.headers.get("host"):
        return False
    return settings.public_url is None or _origin(origin) != _origin(settings.public_url)


def _origin(url: str) -> tuple[str, str, str]:
    scheme = _part(url, "scheme")
    return scheme, _part(url, "hostname"), _part(url, "port") or ("443" if scheme == "https" else "80")


def _part(url: str, name: str) -> str:
    try:
        return str(getattr(urlsplit(url), name) or "")
    except ValueError:
        return ""
