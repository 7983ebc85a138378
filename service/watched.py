"""All that the service builds from one site file, and replaces when the file is reloaded."""

from dataclasses import replace

import numpy as np

from adapters.evidence_capture import evidence_capture
from adapters.feeds import Feeds
from adapters.store.reader import StoreReader
from adapters.store.sites import packed_site
from adapters.store.writer import StoredIncident
from config.settings import Settings
from config.site import Site
from engine.alarms.own import OwnAlarms
from engine.basics.clock import HOUR_US, to_us
from engine.basics.inputs import Frames
from engine.network.model import Network, network_of
from engine.pipeline import Engine
from engine.reports.revision import Revision
from engine.streams.trends import Trends
from engine.tracking.saved import State

_CHECKPOINT = ("checkpoint", "")


class Watched:
    own_alarms: OwnAlarms

    def __init__(
        self, site: Site, settings: Settings, engine: Engine | None = None, feeds: Feeds | None = None
    ) -> None:
        self.site, self.packed, self._prefix = site, packed_site(site), settings.prefix
        self.engine, self._network = engine or Engine(site), network_of(site)
        self.feeds = feeds or Feeds(site, settings.prefix, settings.max_payload_bytes)
        self.trends = Trends(to_us(settings.trend_interval_s))

    def resume(self, reader: StoreReader, now_us: int) -> State:
        """Carries on from the store, and returns its state."""
        state = reader.state()
        checkpoint = state.get(_CHECKPOINT, {"time_us": now_us, "site": None})
        events = reader.last_events(min(checkpoint["time_us"], now_us) - HOUR_US)
        self.engine.restore(state, events, reader.alarms(), now_us)
        self.engine.incidents.restore(state, now_us, checkpoint["site"] == self.packed.digest)
        self.feeds.restore(state)
        self.own_alarms = OwnAlarms(self.site, self.engine.register)
        return state

    def saved_state(self, now_us: int) -> State:
        return self.engine.saved_state() | {_CHECKPOINT: {"time_us": now_us, "site": self.packed.digest}}

    def stored(self, revision: Revision, site: Site | None = None) -> StoredIncident:
        """`site` is the one that it was judged by, if not the present one."""
        site, document = site or self.site, revision.document
        relays = (site.relay.get(operation["relay"]) for operation in document["operations"])
        settings = [relay.model_dump(mode="json", exclude_none=True) for relay in relays if relay]
        capture = revision.capture or evidence_capture(
            self._network if site is self.site else Network(site), self._prefix, revision
        )
        packed = self.packed if site is self.site else packed_site(site)
        return StoredIncident(document, revision.time_us, settings, capture, packed)

    def taken_over(self, frames: Frames, old: Site) -> Frames:
        """Frames that were decoded for another site file."""
        index = np.array([self.site.terminal_index.get(terminal.id, -1) for terminal in old.terminals], dtype=np.int64)
        frames = replace(frames, terminal=index[frames.terminal])
        return frames[frames.terminal >= 0]
