"""From the broker to the engine's inputs, with an account of what was missed."""

from collections import Counter
from typing import NamedTuple

from adapters.feeds import Feeds
from adapters.message import wall_clock_us
from adapters.mqtt.journalled import JournalledSubscriber
from adapters.mqtt.subscriber import Subscriber
from config.settings import Settings
from engine.basics.clock import SECOND_US
from engine.basics.inputs import Inputs
from engine.pipeline import Engine
from engine.tracking.hearing import Hearing
from engine.tracking.saved import State

# A backlog is worked off in bites, so that events and HTTP get their turn.
_PHASOR_BYTES_PER_STEP, _EVENT_BYTES_PER_STEP = 4 << 20, 1 << 20
_BITES_IN_LAST_STEP = 2
# A link is asked some times a second, so an answer this old is as good as new.
_FRESH_US = SECOND_US
_JOURNAL, _TOPICS = ("journal", ""), ("durable_topics", "")


class Taken(NamedTuple):
    inputs: Inputs
    now_us: int
    oldest_us: int
    dropped: Counter[str]


class ShardState(NamedTuple):
    # Why it is away, if it is.
    why: str | None
    alarming: bool
    received: int
    waiting: int
    unheard_s: float


class Intake:
    def __init__(self, settings: Settings, feeds: Feeds, state: State) -> None:
        self.feeds = feeds
        session = settings.client_id or f"tripwatch-{state['instance', '']}"
        # One byte over the limit is enough to show that a payload is oversized.
        kept_bytes = settings.max_payload_bytes + 1
        # The last journal entry that the engine has had.
        self._taken_id: int = state.get(_JOURNAL, 0)
        self.phasors = Subscriber("phasors", settings, feeds.fast_topics, 0, None, kept_bytes)
        self.events = JournalledSubscriber(settings, feeds.durable_topics, session, kept_bytes, self._taken_id)
        self.events.unwanted = set(state.get(_TOPICS, ()))
        self._counted: Counter[str] = Counter()
        self._link = 0, False
        self._last_us = 0
        # The time for which phasors went unheard, since they were first subscribed to.
        self.unheard_s = 0.0
        self._lost_us: int | None = None

    @property
    def behind(self) -> bool:
        return bool(len(self.phasors.inbox) or len(self.events.inbox))

    def shards(self) -> dict[str, ShardState]:
        """The other processes that take phasors, by name."""
        return {}

    def use(self, feeds: Feeds) -> None:
        self.feeds = feeds
        self.phasors.renew(feeds.fast_topics)
        self.events.renew(feeds.durable_topics)

    def take(self, engine: Engine, last: bool, hold_events: bool) -> Taken:
        phasors, events, bites = self.phasors.inbox, self.events.inbox, _BITES_IN_LAST_STEP if last else 1
        oldest_us = min(phasors.oldest_us or wall_clock_us(), events.oldest_us or wall_clock_us())
        messages = events.take(0 if hold_events else bites * _EVENT_BYTES_PER_STEP)
        if not len(events):
            self._taken_id = self.events.delivered_id
        messages += phasors.take(bites * _PHASOR_BYTES_PER_STEP)
        # Behind a backlog the engine's time is the backlog's, or streams would seem silent.
        now_us = phasors.oldest_us or wall_clock_us()
        counts = Counter(queue_full=phasors.dropped + events.dropped, overrun=self.phasors.overruns)
        dropped, self._counted = counts - self._counted, counts
        self._tell(engine.incidents.hearing, bool(dropped))
        if self._lost_us is not None:
            engine.health.deaf_us = now_us
        return Taken(self.feeds.decode(messages, now_us, last), now_us, oldest_us, dropped)

    def saved_state(self) -> State:
        """Stored with the engine's, so that the journal is read again from exactly there."""
        topics = sorted({*self.events.topics, *self.events.unwanted})
        return self.feeds.take_state() | {_JOURNAL: self._taken_id, _TOPICS: topics}

    @staticmethod
    def done_id(state: State) -> int:
        """The journal is needed only after this entry, once the state is stored."""
        return int(state.get(_JOURNAL, 0))

    def _tell(self, hearing: Hearing, shed: bool) -> None:
        now_us, connection = wall_clock_us(), self.phasors.connection
        link = connection.losses, connection.up.is_set()
        if shed:
            hearing.cut(self._last_us)
        if shed or link != self._link:
            hearing.cut(now_us)
        if link[0] != self._link[0]:
            # The next connection's frames may have come before this step did.
            hearing.cut(connection.lost_us)
        if link[0] != self._link[0] and self._lost_us is None:
            self._lost_us = self.phasors.answered_us or now_us
        if self._lost_us is not None:
            self.unheard_s += max(now_us - self._lost_us, 0) / SECOND_US
            self._lost_us = None if link[1] else now_us
        self._link, self._last_us = link, now_us
        # Phasors that a lost link never brought will not come, but events will.
        heard_us = [self.events.heard_until_us, self.phasors.answered_us if link[1] else None]
        hearing.until_us = min((at_us + _FRESH_US for at_us in heard_us if at_us is not None), default=None)
