"""The socket to a PMU or PDC."""

import asyncio
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any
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
    if local_port and parts.scheme == "udp-listen":
        raise LinkError("--local-port goes with tcp:// or udp://; udp-listen://HOST:PORT names the local port itself")
    return Device(parts.scheme, address, idcode, cfg3, local_port, timeout_s)


class _Link:
    """A TCP socket, a UDP socket, or both: commands by the one and data by the other."""

    def __init__(self, device: Device, closing: ExitStack) -> None:
        self._device, self._closing = device, closing
        self._tcp: socket.socket | None = None
        self._udp: socket.socket | None = None
        self._address: Any = None
        self._readable = asyncio.Event()
        self.hung_up = False

    async def open(self) -> None:
        device, loop = self._device, asyncio.get_running_loop()
        # PMUs are seldom on IPv6, even where their names are.
        family, *_, self._address = min(await loop.getaddrinfo(*device.address), key=lambda found: found[0])
        if device.scheme != "tcp" or device.local_port:
            self._udp = self._closing.enter_context(socket.socket(family, socket.SOCK_DGRAM))
            self._udp.setblocking(False)
            self._udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
            self._udp.bind((self._facing_device(family), device.local_port or 0) if device.asked else self._address)
        if device.scheme == "tcp":
            self._tcp = self._closing.enter_context(socket.socket(family, socket.SOCK_STREAM))
            self._tcp.setblocking(False)
            await loop.sock_connect(self._tcp, self._address)
        for each in filter(None, (self._tcp, self._udp)):
            loop.add_reader(each, self._readable.set)
            self._closing.callback(loop.remove_reader, each)

    def _facing_device(self, family: int) -> str:
        """The local address that the device can reach; no other network needs the port."""
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(self._address)
            return str(probe.getsockname()[0])

    def send(self, frame: bytes) -> None:
        if self._tcp:
            self._tcp.sendall(frame)
        elif self._udp:
            self._udp.sendto(frame, self._address)

    async def wait(self) -> None:
        self._readable.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(_TICK_S):
                await self._readable.wait()

    def received(self) -> Iterator[tuple[str, bytes]]:
        """What is waiting, and the way that it came."""
        with suppress(BlockingIOError):
            if self._tcp:
                raw = self._tcp.recv(_READ_BYTES)
                self.hung_up = not raw
                yield "tcp", raw
        with suppress(BlockingIOError):
            if self._udp:
                raw, sender = self._udp.recvfrom(_READ_BYTES)
                # Devices often send from another port than the one that they listen on.
                if not self._device.asked or sender[0] == self._address[0]:
                    yield "udp", raw


async def converse(device: Device, session: Session, take: Callable[[Run], None]) -> None:
    """Runs until it is cancelled or, if the session wants no data, until it has the configuration."""
    try:
        with ExitStack() as closing:
            link = _Link(device, closing)
            async with asyncio.timeout(device.timeout_s):
                await link.open()
            closing.callback(_take_leave, device, session, link)
            started_s = time.monotonic()
            while session.wants_data or not session.configuration:
                if link.hung_up:
                    hint = "" if session.heard_s else "; is --id right, and does it allow this client?"
                    raise LinkError(f"{device} closed the connection{hint}")
                if why := _silence(device, session, started_s):
                    raise LinkError(f"{device}: {why}")
                for command in session.commands(time.monotonic()) if device.asked else ():
                    link.send(_command(device, session, command))
                await link.wait()
                for way, raw in link.received():
                    for run in session.take(raw, time.monotonic(), way):
                        take(run)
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


def _take_leave(device: Device, session: Session, link: _Link) -> None:
    # Over UDP it would otherwise send for ever.
    if session.turned_on:
        with suppress(OSError):
            link.send(_command(device, session, Command.DATA_OFF))
