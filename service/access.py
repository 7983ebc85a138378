"""Who may use the HTTP API."""

import base64
import secrets
from urllib.parse import urlsplit

from fastapi import HTTPException, Request

from config.settings import Settings, is_loopback


def check_access(request: Request, settings: Settings) -> None:
    host = request.headers.get("host", "")
    if settings.api_token:
        if not secrets.compare_digest(_offered_token(request), settings.api_token.get_secret_value().encode()):
            detail = "send the API token as a bearer token, or as the password of basic authentication"
            raise HTTPException(401, detail, headers={"WWW-Authenticate": 'Basic realm="Tripwatch"'})
    # A web page can point its own name at 127.0.0.1, but cannot forge the Host header.
    elif not is_loopback(_part(f"//{host}", "hostname")):
        raise HTTPException(403, "without TRIPWATCH_API_TOKEN the service answers only as localhost or 127.0.0.1")
    origin = request.headers.get("origin")
    if request.method not in ("GET", "HEAD") and origin is not None and _part(origin, "netloc") != host:
        raise HTTPException(403, "requests from other sites' pages may change nothing")


def _part(url: str, name: str) -> str:
    try:
        return getattr(urlsplit(url), name) or ""
    except ValueError:
        return ""


def _offered_token(request: Request) -> bytes:
    scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
    try:
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
        return credentials.encode("latin-1") if scheme.lower() == "bearer" else b""
    except ValueError:
        return b""
