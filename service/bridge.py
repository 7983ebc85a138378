"""Carries one C37.118 stream from its device to the broker."""

import asyncio
import logging
import time
from contextlib import suppress

import aiomqtt
from pydantic import TypeAdapter, ValidationError

from adapters.c37118.framing import Kind, Run
from adapters.c37118.link import Device, LinkError, converse
from adapters.c37118.outbox import Outbox
from adapters.c37118.session import Session
from adapters.mqtt.connection import Connection
from config.base import Id
from config.settings import Settings, SettingsError
from service.signals import stop_on_signal

log = logging.getLogger(__name__)

_MESSAGE_BYTES = 256 << 10
# The service takes the stream at QoS 0, so it can miss a configuration.
_REPEAT_CONFIGURATION_S = 10.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10.0
_FLUSH_S = 2.0
_LOSSES_EVERY_S = 60.0


async def run_bridge(device: Device, settings: Settings, stream: str | None, batch_s: float) -> None:
    try:
        TypeAdapter(Id).validate_python(stream)
    except ValidationError:
        raise SettingsError("--stream should be a stream of the site's `pmus`, or the id of a terminal") from None
    await _Bridge(device, settings.with_a_broker(), f"{settings.prefix}/c37118/{stream}", batch_s).run(stop_on_signal())


class _Bridge:
    def __init__(self, device: Device, settings: Settings, topic: str, batch_s: float) -> None:
        self._device, self._topic, self._batch_s = device, topic, batch_s
        self._outbox = Outbox(min(_MESSAGE_BYTES, settings.max_payload_bytes))
        self._connection = Connection("broker", settings)
        self._session = Session(device.idcode, device.cfg3)
        self._problem: str | None = "starting"
        self._published = 0
        self._finishing = False

    async def run(self, stop: asyncio.Event) -> None:
        async with asyncio.TaskGroup() as tasks:
            reading, publishing = map(tasks.create_task, (self._read(), self._connection.keep(self._publish)))
            while not stop.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _LOSSES_EVERY_S)
                self._log_losses()
            reading.cancel()
            self._finishing = True
            await asyncio.wait([publishing], timeout=_FLUSH_S)
            publishing.cancel()
        unsent = "; the rest could not be sent" if len(self._outbox) else ""
        log.info("published %d data frames to %s%s", self._published, self._topic, unsent)

    async def _read(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                await converse(self._device, self._session, self._take)
            except LinkError as error:
                if self._problem is None:
                    retry_s = _FIRST_RETRY_S
                if str(error) != self._problem:
                    log.warning("%s; trying again", error)
                self._problem = str(error)
            self._log_losses()
            # The device may have been set up afresh meanwhile.
            self._session = Session(self._device.idcode, self._device.cfg3)
            await asyncio.sleep(retry_s)
            retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _take(self, run: Run) -> None:
        self._outbox.put(run)
        if self._problem and run.kind == Kind.DATA:
            log.info("%s is sending stream %d, for %s", self._device, run.idcode, self._topic)
            self._problem = None

    async def _publish(self, client: aiomqtt.Client) -> None:
        self._connection.up.set()
        sent, sent_s = b"", 0.0
        while len(self._outbox) or not self._finishing:
            if not len(self._outbox):
                await asyncio.sleep(self._batch_s)
            configuration, data, frames = self._outbox.take()
            try:
                due = data and time.monotonic() - sent_s > _REPEAT_CONFIGURATION_S
                if configuration and (configuration is not sent or due):
                    await client.publish(self._topic, configuration, qos=1, retain=True)
                    sent, sent_s = configuration, time.monotonic()
                if data:
                    await client.publish(self._topic, data)
            except aiomqtt.MqttError:
                self._outbox.dropped_frames += frames
                raise
            self._published += frames

    def _log_losses(self) -> None:
        session, outbox = self._session, self._outbox
        if session.skipped_bytes:
            log.warning("skipped %d bytes that were in no sound frame", session.skipped_bytes)
        if session.dropped_frames:
            log.warning("dropped %d frames of another stream, or with no configuration", session.dropped_frames)
        if outbox.dropped_frames:
            log.warning("dropped %d frames that the broker did not take", outbox.dropped_frames)
        session.skipped_bytes = session.dropped_frames = outbox.dropped_frames = 0
