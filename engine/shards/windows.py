"""What the incident stage sees of frames that the shards keep."""

from collections import defaultdict
from collections.abc import Sequence

from engine.basics.clock import NEVER_US, SECOND_US
from engine.basics.inputs import Frames
from engine.evidence.bundle import GAP_US, PADDING_US
from engine.shards.partition import Part
from engine.shards.presence import Presence
from engine.streams.history import History
from engine.tracking.episodes import Episode
from engine.tracking.hearing import Hearing

# A bus is followed for this long after its episode closes, as another clue often opens it again.
_LINGER_US = 2 * SECOND_US
# A shard asks the broker some times a second, so its word is this much older than its frames.
_ANSWER_US = SECOND_US // 2


class FetchedHistory(History):
    def add(self, frames: Frames, now_us: int) -> None:
        """The coordinator's own batches are thinned, and are no evidence."""

    def receive(self, frames: Frames, now_us: int) -> None:
        super().add(frames, now_us)


class ShardHearing(Hearing):
    """An open episode's buses are followed: their shards send what they keep of them, and then each new frame."""

    def __init__(self, parts: Sequence[Part], shards: Sequence[Presence], lateness_us: int) -> None:
        super().__init__()
        self.now_us, self.stopping = NEVER_US, False
        self._shards, self._lag_us = shards, lateness_us + _ANSWER_US
        self._shard_of = {bus.id: index for index, part in enumerate(parts) for bus in part.site.buses}
        self._wanted_us: list[dict[str, int]] = [{} for _ in parts]

    def wanted(self, shard: int) -> frozenset[str]:
        self._wanted_us[shard] = {b: at for b, at in self._wanted_us[shard].items() if self.now_us - at <= _LINGER_US}
        return frozenset(self._wanted_us[shard])

    def fetch(self, episode: Episode) -> bool:
        """A shard that is away is not waited for."""
        at_hand, due_us = True, episode.due_us or 0
        for index, buses in self._by_shard(episode).items():
            shard = self._shards[index]
            self._wanted_us[index] |= dict.fromkeys(buses, self.now_us)
            in_step = min(shard.stepped_us, shard.released_us + self._lag_us) >= due_us
            at_hand &= bool(shard.why) or (buses <= shard.followed and in_step)
        return at_hand

    def missed(self, episode: Episode) -> bool:
        # Gaps are in arrival time. A stamp is believed unless it is far older than any event's lateness explains.
        first_us = min(arrival_us for _, arrival_us in episode.clues)
        start_us = min(first_us, max(episode.start_us, first_us - GAP_US)) - PADDING_US
        end_us = episode.end_us + min(arrival_us - time_us for time_us, arrival_us in episode.clues) + PADDING_US
        for index, buses in self._by_shard(episode).items():
            shard = self._shards[index]
            # A service that is stopping cannot wait for frames that it has not yet fetched.
            unfetched = self.stopping and not (shard.why or buses <= shard.followed)
            if unfetched or shard.missed(buses, start_us, max(end_us, first_us)):
                return True
        return False

    def _by_shard(self, episode: Episode) -> dict[int, set[str]]:
        found = defaultdict(set)
        for bus in episode.around:
            if bus in self._shard_of:
                found[self._shard_of[bus]].add(bus)
        return found
