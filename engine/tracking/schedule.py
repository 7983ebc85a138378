"""Shares each step's effort among the looks that are due, so that no storm can stall the streams."""

import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from engine.basics.clock import to_us
from engine.evidence.work import Work, bulk_effort
from engine.tracking.episodes import Episode
from engine.tracking.gathering import gather
from engine.tracking.looks import Ending, Sources, event_wait_us

# About a tenth of a second.
_EFFORT_PER_STEP = 100_000
# Narrow episodes go first, but a wide one gives way only to those that fall due within this time for each of its buses.
_GIVES_WAY_US = to_us(0.02)
# What one fault costs is free. For more effort an episode rests, some ten times as long as the work took.
_FREE_EFFORT, _REST_US_PER_EFFORT, _LONGEST_REST_US = 2 * _EFFORT_PER_STEP, 15, to_us(6)
# An episode that is kept waiting takes its frames in small bites meanwhile.
_GATHER_US = to_us(0.5)


@dataclass
class _UnderWay:
    work: Work[None]
    turn_us: int
    spent: int = 0


class Schedule:
    def __init__(
        self,
        sources: Sources,
        look: Callable[[Episode, Ending | None], Work[None]],
        contained: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._sources, self._look, self._contained = sources, look, contained
        self._wait_us = event_wait_us(sources.network.site)
        self._under_way: dict[Episode, _UnderWay] = {}

    @property
    def unfinished(self) -> bool:
        return bool(self._under_way)

    def step(self, episodes: Iterable[Episode], ending: Ending | None) -> bool:
        """Whether any episode may have changed. The last step begins every look anew, and finishes it."""
        sources, now_us, left = self._sources, self._sources.now_us, math.inf if ending else _EFFORT_PER_STEP
        for episode in list(self._under_way) if ending else ():
            self.stop(episode)
            episode.due_by(now_us)
        turns_us, waiting = {episode: look.turn_us for episode, look in self._under_way.items()}, []
        for episode in (episode for episode in episodes if episode.open):
            at_hand = sources.hearing.fetch(episode)
            due = episode.due_us is not None and (ending or (at_hand and episode.due_us <= now_us))
            if due and not ending and episode.stalled_at == (sources.hearing.until_us, len(episode.clues)):
                # Another look would see the same, and such episodes pile up for as long as events go unheard.
                episode.due_us = now_us + self._wait_us
            elif episode.looked_at or (due and not ending and self._resting(episode)):
                waiting += [episode] * (at_hand and now_us - episode.gathered_us >= _GATHER_US)
            elif due:
                turns_us[episode] = (episode.due_us or now_us) + _GIVES_WAY_US * len(episode.around)
        for episode in sorted(waiting, key=lambda episode: episode.gathered_us):
            if left > _EFFORT_PER_STEP / 2:
                episode.gathered_us = now_us
                with self._contained():
                    left -= 2 * bulk_effort(len(gather(episode, sources.network, sources.history)))
        for episode in sorted(turns_us, key=turns_us.__getitem__):
            if episode not in self._under_way:
                episode.due_us, episode.looked_at, episode.unsaved = None, True, True
                self._under_way[episode] = _UnderWay(self._look(episode, ending), turns_us[episode])
            look = self._under_way[episode]
            with self._contained():
                for spent in look.work:
                    look.spent, left = look.spent + spent, left - spent
                    if left <= 0:
                        return True
            self.stop(episode)
            episode.rests_until_us = now_us + min((look.spent - _FREE_EFFORT) * _REST_US_PER_EFFORT, _LONGEST_REST_US)
        return bool(turns_us or waiting)

    def stop(self, episode: Episode) -> None:
        if self._under_way.pop(episode, None):
            episode.looked_at, episode.unsaved = False, True

    def _resting(self, episode: Episode) -> bool:
        """Never beyond the wait for late events after its last clue."""
        now_us = self._sources.now_us
        return now_us < episode.rests_until_us and now_us < max(clue[1] for clue in episode.clues) + self._wait_us
