"""The socket to a PMU or PDC."""

import asyncio
import os
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

from adapters.c37118.framing import Command, Run, command_frame
from adapters.c37118.session import Session
from adapters.message import wall_clock_us
from config.errors import UserError
from config.settings import Address

_PORTS = {"tcp": 4712, "udp": 4713, "udp-listen": 4713}
_TICK_S = 0.25
_READ_BYTES = 1 << 16
_RECEIVE_BUFFER_BYTES = 4 << 20
_UNASKED_CONFIGURATION_S = 60


class LinkError(UserError):
    pass


@dataclass(frozen=True)
class Device:
    scheme: str
    address: Address
    idcode: int | None
    cfg3: bool
    local_port: int | None
    timeout_s: float

    @property
    def asked(self) -> bool:
        return self.scheme != "udp-listen"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}"


def device_at(url: str, idcode: int | None, cfg3: bool, local_port: int | None, timeout_s: float) -> Device:
    try:
        parts = urlsplit(url if "//" in url else f"tcp://{url}")
        address = Address((parts.hostname or "").encode("idna").decode(), parts.port or _PORTS[parts.scheme])
        if parts.scheme not in _PORTS or not address.host or parts.path.strip("/") or parts.username:
            raise ValueError
    except (ValueError, KeyError):
        raise LinkError(f"{url!r} should be tcp://HOST:PORT, udp://HOST:PORT or udp-listen://HOST:PORT") from None
    if local_port and parts.scheme != "udp":
        raise LinkError("--local-port goes with udp://HOST:PORT")
    return Device(parts.scheme, address, idcode, cfg3, local_port, timeout_s)


async def converse(device: Device, session: Session, take: Callable[[Run], None]) -> None:
    """Runs until it is cancelled or, if the session wants no data, until it has the configuration."""
    loop = asyncio.get_running_loop()
    try:
        async with _opened(device, session) as link:
            started_s = time.monotonic()
            while session.wants_data or not session.configuration:
                for command in session.commands(time.monotonic()) if device.asked else ():
                    await loop.sock_sendall(link, _command(device, session, command))
                received = b""
                with suppress(TimeoutError):
                    async with asyncio.timeout(_TICK_S):
                        received = await loop.sock_recv(link, _READ_BYTES)
                        if not received and device.scheme == "tcp":
                            hint = "" if session.heard_s else "; is --id right, and does it allow this client?"
                            raise LinkError(f"{device} closed the connection{hint}")
                for run in session.take(received, time.monotonic()):
                    take(run)
                if why := _silence(device, session, started_s):
                    raise LinkError(f"{device}: {why}")
                # A read that finds bytes waiting gives no other task a turn.
                await asyncio.sleep(0)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or "timed out"
        raise LinkError(f"{device}: {cause}") from None


def _command(device: Device, session: Session, command: Command) -> bytes:
    idcode = next(code for code in (device.idcode, session.idcode, 1) if code is not None)
    return command_frame(command, idcode, wall_clock_us())


def _silence(device: Device, session: Session, started_s: float) -> str | None:
    now_s, configuration = time.monotonic(), session.configuration
    if configuration:
        patience_s = device.timeout_s + 2 * configuration.interval_s
        return f"no data for {patience_s:.0f} s" if now_s - session.heard_s > patience_s else None
    patience_s = device.timeout_s + (0 if device.asked else _UNASKED_CONFIGURATION_S)
    if now_s - max(session.heard_s, started_s) <= patience_s:
        return None
    if session.foreign_idcode is not None:
        hint = f"its frames have id code {session.foreign_idcode}, not {session.idcode}"
    elif session.skipped_bytes:
        hint = f"{session.skipped_bytes} bytes came that are not C37.118 frames"
    else:
        hint = session.doubt + ("; a device ignores requests with the wrong --id" if device.asked else "")
    return f"no usable configuration in {patience_s:.0f} s: {hint}"


@asynccontextmanager
async def _opened(device: Device, session: Session) -> AsyncIterator[socket.socket]:
    with await _socket(device) as link:
        try:
            yield link
        finally:
            # Over UDP it would otherwise send for ever.
            if device.asked and session.turned_on:
                with suppress(OSError):
                    link.send(_command(device, session, Command.DATA_OFF))


async def _socket(device: Device) -> socket.socket:
    loop = asyncio.get_running_loop()
    kind = socket.SOCK_STREAM if device.scheme == "tcp" else socket.SOCK_DGRAM
    async with asyncio.timeout(device.timeout_s):
        # PMUs are seldom on IPv6, even where their names are.
        family, *_, address = min(await loop.getaddrinfo(*device.address, type=kind), key=lambda found: found[0])
        link = socket.socket(family, kind)
        try:
            link.setblocking(False)
            if kind == socket.SOCK_DGRAM:
                link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            if device.local_port:
                link.bind(("", device.local_port))
            if device.asked:
                await loop.sock_connect(link, address)
            else:
                link.bind(address)
        except BaseException:
            link.close()
            raise
    return link
