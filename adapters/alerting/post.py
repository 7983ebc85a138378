"""Posts JSON to another server."""

import logging
import ssl
from pathlib import Path

import httpx

from adapters.outbox import Undelivered
from config.settings import SettingsError

# It logs each request's URL.
logging.getLogger("httpx").setLevel(logging.WARNING)

_TIMEOUT_S = 10


class Poster:
    """No cause that it gives holds the URL, as a webhook's is a secret."""

    def __init__(
        self, url: str, ca: Path | None, token: str | None = None, login: tuple[str, str] | None = None
    ) -> None:
        try:
            trusted = ssl.create_default_context(cafile=ca)
        except OSError as error:
            raise SettingsError(f"{ca} is no CA certificate in PEM: {error}") from None
        headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        self._url = url
        self._client = httpx.AsyncClient(
            verify=trusted, headers=headers, auth=login, timeout=_TIMEOUT_S, trust_env=False
        )

    async def post(self, body: str) -> None:
        try:
            async with self._client.stream("POST", self._url, content=body) as answer:
                start = await anext(answer.aiter_bytes(), b"")
        except httpx.HTTPError as error:
            raise Undelivered(f"{type(error).__name__} {error}") from None
        if not answer.is_success:
            said = start[:200].decode(errors="replace") if answer.status_code == 400 else answer.reason_phrase
            raise Undelivered(
                f"HTTP {answer.status_code} {said}", answer.status_code, answer.headers.get("retry-after")
            )
