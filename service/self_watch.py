"""What is wrong with the service itself: for /readyz, the metrics and its own alarms."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from adapters.prometheus import ServiceHealth
from engine.alarms import own
from service.intake import Intake
from service.outputs import Outputs
from service.saving import Saver

# Below this, only events, alarms and incidents are written, so that they find room for a long while.
_RESERVE_MIB = 64


class SelfWatch:
    def __init__(self, folder: Path, intake: Intake, outputs: Outputs, saver: Saver) -> None:
        self._folder, self._intake, self._outputs, self._saver = folder, intake, outputs, saver
        self._connections = intake.phasors.connection, intake.events.connection, outputs.publisher.connection
        self.cramped: str | None = None
        self.site_problem: str | None = None
        self.lag_s = 0.0
        self.frames = 0

    def look_at_disk(self) -> None:
        try:
            free_mib = shutil.disk_usage(self._folder).free >> 20
        except OSError as error:
            self.cramped = f"{self._folder} cannot be reached: {error.strerror}"
        else:
            low = f"only {free_mib} MiB are free for {self._folder}, so trends are not stored"
            self.cramped = low if free_mib < _RESERVE_MIB else None
        for outbox in self._outputs.outboxes.values():
            outbox.cramped = bool(self.cramped)

    def problems(self) -> dict[str, str]:
        """Why the service is not ready, by connection."""
        return self._own_problems() | {name: shard.why for name, shard in self._intake.shards().items() if shard.why}

    def _own_problems(self) -> dict[str, str]:
        down = {c.name: c.problem or "connecting" for c in self._connections if not c.up.is_set()}
        store = self._saver.problem or self._intake.events.problem
        return down | ({"store": store} if store else {})

    def troubles(self, shed: bool, failed: bool, chattering: Mapping[str, str]) -> dict[tuple[str, str], str]:
        """A message for each of the service's own alarms whose condition stands."""
        problems = self._own_problems()
        store = problems.pop("store", self.cramped)
        found = {
            (own.BROKER_LOST.code, "broker"): next(
                (f"The {k} connection is down: {v}" for k, v in problems.items()), ""
            ),
            (own.STORE_FAILURE.code, "store"): store and f"{store[0].upper()}{store[1:]}.",
            (own.PHASORS_SHED.code, "phasors"): "Phasors come too fast, and some were dropped." * shed,
            (own.ANALYSIS_FAILED.code, "incidents"): "A disturbance could not be analysed." * failed,
            (own.SITE_REFUSED.code, "site"): self.site_problem,
        }
        for name, outbox in self._outputs.outboxes.items():
            found[own.OUTPUT_FAILURE.code, name] = outbox.problem and f"Nothing reaches {name}: {outbox.problem}"
        for name, shard in self._intake.shards().items():
            found[own.SHARD_LOST.code, name] = f"The phasors of {name} go unheard: {shard.why}." * shard.alarming
        for device, signal in chattering.items():
            found[own.DEVICE_CHATTER.code, device] = f"{signal!r} of {device} chatters, so its events are only counted."
        return {key: message for key, message in found.items() if message}

    def health(self, dropped: Mapping[str, int], frames_held: int) -> ServiceHealth:
        inboxes = {"phasors": self._intake.phasors.inbox, "events": self._intake.events.inbox}
        outboxes, publisher, problems = self._outputs.outboxes, self._outputs.publisher, self.problems()
        shards = self._intake.shards()
        connections = {name: name not in problems for name in ("phasors", "events", "output", "store", *shards)}
        depths = {name: len(queue) for name, queue in (inboxes | outboxes).items()}
        depths |= {name: shard.waiting for name, shard in shards.items()}
        lost = {"output_queue_full": publisher.dropped, "store_queue_full": self._saver.dropped}
        for name in outboxes.keys() - {"influx"}:
            lost |= {f"{name}_{outcome}": outboxes[name].counts[outcome] for outcome in ("refused", "buffer_full")}
        received = {name: inbox.received for name, inbox in inboxes.items()}
        return ServiceHealth(
            self.lag_s,
            connections | {name: outbox.problem is None for name, outbox in outboxes.items()},
            depths | {"reorder": frames_held, "output": len(publisher), "store": len(self._saver)},
            received | {name: shard.received for name, shard in shards.items()},
            {**dropped, **lost},
            self.frames,
            outboxes["influx"].counts if "influx" in outboxes else {},
            self._intake.unheard_s + sum(shard.unheard_s for shard in shards.values()),
        )
