"""The address that links lead to."""

import ipaddress
import socket
from contextlib import suppress

from config.settings import Address, Settings, listen_address


def base_url(settings: Settings) -> str:
    """Where people reach the service, with no slash at the end."""
    if settings.public_url:
        return settings.public_url.rstrip("/")
    address = listen_address(settings.listen)
    with suppress(ValueError):
        if ipaddress.ip_address(address.host).is_unspecified:
            address = Address(socket.gethostname(), address.port)
    return f"{'https' if settings.tls_cert else 'http'}://{address}"
