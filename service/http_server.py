"""The HTTP server: its socket and its TLS."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import uvicorn

from adapters.accounts.book import read_book
from config.settings import Settings, SettingsError, is_loopback, listen_address
from service.api import create_app
from service.monitor import Monitor

log = logging.getLogger(__name__)

_GRACE_S = 1
# The kernel drops a client that has taken nothing for this long.
_STALLED_MS = 60_000


class _HttpServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, end_streams: Callable[[], None]) -> None:
        super().__init__(config)
        self._end_streams = end_streams

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        # The service handles them, for it has more to stop than HTTP.
        yield

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._end_streams()
        # A client that reads nothing, or never answers TLS's goodbye, would be waited for.
        cut = asyncio.get_running_loop().call_later(_GRACE_S / 2, self._cut_connections)
        await super().shutdown(sockets)
        cut.cancel()

    def _cut_connections(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


def listener(settings: Settings) -> socket.socket:
    """The bound socket, to be used in a `with`. Raises UserError if the settings are unsafe or unusable."""
    address = listen_address(settings.listen)
    guarded = bool(read_book(settings.accounts_path).accounts or settings.api_token)
    if not is_loopback(address.host) and not guarded:
        raise SettingsError(
            f"{address} can be reached from other machines: to listen there, add an account to "
            f"{settings.accounts_path} with `tripwatch user add NAME`, or set TRIPWATCH_API_TOKEN"
        )
    _check_certificate(settings)
    public = urlsplit(settings.public_url or "")
    if not is_loopback(address.host) and not settings.tls_cert and public.scheme != "https":
        log.warning("passwords and tokens will cross the network unencrypted: set TRIPWATCH_TLS_CERT, or use a proxy")
    if public.hostname and not is_loopback(public.hostname) and not guarded:
        log.warning("TRIPWATCH_PUBLIC_URL is set, but no account: whoever reaches the service is an operator")
    try:
        bound = socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
    except OSError as error:
        raise SettingsError(f"cannot listen on {address} ({error.strerror}): choose another with --listen") from None
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _STALLED_MS)
    return bound


def http_server(monitor: Monitor) -> uvicorn.Server:
    settings, app = monitor.settings, create_app(monitor)
    config = uvicorn.Config(
        app,
        log_config=None,
        log_level="warning",
        timeout_graceful_shutdown=_GRACE_S,
        server_header=False,
        ws="none",
        forwarded_allow_ips=settings.trusted_proxies,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        ssl_keyfile_password=_key_password(settings),
    )
    return _HttpServer(config, app.state.broadcast.close)


def _key_password(settings: Settings) -> str | None:
    return settings.tls_key_password.get_secret_value() if settings.tls_key_password else None


def _check_certificate(settings: Settings) -> None:
    def password() -> str:
        # Without this, OpenSSL would ask at the terminal.
        if secret := _key_password(settings):
            return secret
        raise SettingsError("the TLS key is encrypted: set TRIPWATCH_TLS_KEY_PASSWORD")

    if settings.tls_cert is None:
        return
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key, password)
    except OSError as error:
        if not isinstance(error, ssl.SSLError):
            cause = error.strerror
        elif error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            cause = "the key is not this certificate's"
        elif error.reason and error.reason != "PEM_LIB":
            cause = error.reason.lower().replace("_", " ")
        else:
            cause = "both must be PEM text" + ", and the key's password right" * bool(settings.tls_key_password)
        key = settings.tls_key or "the same file, as TRIPWATCH_TLS_KEY is not set"
        raise SettingsError(f"cannot use the certificate {settings.tls_cert} with the key in {key}: {cause}") from None
