"""What the coordinator itself takes from the broker: events, measurements and all that gateways send."""

from adapters.feeds import Feeds
from adapters.message import Message
from config.site import Site
from engine.basics.inputs import Frames, Inputs
from engine.shards.shard import Digest


class CoordinatorFeeds(Feeds):
    """A gateway's frames are decoded here, and go on to their terminals' shards like any others."""

    def __init__(self, site: Site, prefix: str, max_payload_bytes: int) -> None:
        super().__init__(site, prefix, max_payload_bytes)
        # The link is kept even with no gateway, as it shows whether the broker is there.
        self.fast_topics = [f"{prefix}/phasors", *(self._gateways.fast_topics if self._gateways else ())]
        self.digests: list[Digest] = []
        self.for_shards = Frames.empty()

    def decode(self, messages: list[Message], now_us: int, last: bool = False) -> Inputs:
        if self._gateways:
            inputs = self._gateways.decode(messages, now_us, last, self._with_digests)
        else:
            inputs = self._with_digests(messages)
        inputs.frames, self.digests = Frames.empty(), []
        return inputs

    def _with_digests(self, messages: list[Message]) -> Inputs:
        """The gateways must see every disturbance, to say which relays could not be heard in it."""
        inputs = self._own.decode(messages)
        inputs.events += [event for digest in self.digests for event in digest.events]
        self.for_shards = inputs.frames
        inputs.frames = Frames.joined([digest.rows.frames for digest in self.digests if self._gateways])
        return inputs
