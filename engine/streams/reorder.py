"""Puts each terminal's frames back in time order, and uses each once."""

from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from engine.basics.arrays import last_of_group
from engine.basics.clock import NEVER_US, SECOND_US
from engine.basics.inputs import Frames

_AHEAD_US = 5 * SECOND_US
# A stream that brings nothing but old stamps, so many and for so long, has had its clock set back.
_STEP_BACK_FRAMES, _STEP_BACK_US = 4, 5 * SECOND_US


class _Held(NamedTuple):
    arrival_us: int
    # No frame is stamped before this.
    earliest_us: int
    frames: Frames


class Reorder:
    """A frame waits `lateness_us` from its arrival. Stamps do not time the wait, so no clock affects another."""

    def __init__(self, terminals: int, lateness_us: int) -> None:
        self._lateness_us = lateness_us
        self._held: deque[_Held] = deque()
        self._newest_us = np.full(terminals, NEVER_US)
        # Each terminal's latest stamp so far, and how many of the last deliveries brought only later ones.
        self._added_us, self._in_turn = np.full(terminals, NEVER_US), 0
        self._on_time = np.zeros(terminals, dtype=bool)
        self._late_frames = np.zeros(terminals, dtype=np.int64)
        self._late_since_us = np.full(terminals, NEVER_US)

    def __len__(self) -> int:
        return sum(len(held.frames) for held in self._held)

    def add(self, frames: Frames, dropped: Counter[str]) -> None:
        frames = self._without_leaps(frames, dropped)
        if len(frames):
            self._held.append(_Held(int(frames.arrival_us.max()), int(frames.time_us.min()), frames))
            in_turn = (frames.time_us > self._added_us[frames.terminal]).all()
            self._in_turn = self._in_turn + 1 if in_turn else 0
            np.maximum.at(self._added_us, frames.terminal, frames.time_us)

    def release(self, now_us: int, dropped: Counter[str]) -> Frames:
        due = []
        while self._held and self._held[0].arrival_us + self._lateness_us <= now_us:
            due.append(self._held.popleft().frames)
        if not due:
            return Frames.empty()
        ordered, repeats = Frames.joined(due + self._take_overtaken(due)).merged()
        if (ordered.time_us > self._newest_us[ordered.terminal]).all():
            dropped["repeated"] += repeats
            if self._late_frames.any():
                self._follow_clocks_set_back(ordered)
        else:
            self._follow_clocks_set_back(ordered)
            newest_us = self._newest_us[ordered.terminal]
            dropped["repeated"] += repeats + int((ordered.time_us == newest_us).sum())
            dropped["late"] += int((ordered.time_us < newest_us).sum())
            ordered = ordered[ordered.time_us > newest_us]
        np.maximum.at(self._newest_us, ordered.terminal, ordered.time_us)
        return ordered

    def _without_leaps(self, frames: Frames, dropped: Counter[str]) -> Frames:
        """One stamp in the future would make the next good ones late, so it takes a second to be believed."""
        ahead = frames.time_us - frames.arrival_us > _AHEAD_US
        if not ahead.any():
            self._on_time[frames.terminal] = True
            return frames
        keep = np.ones(len(frames), dtype=bool)
        for row in np.flatnonzero(ahead & self._on_time[frames.terminal]).tolist():
            keep[row] = not self._on_time[frames.terminal[row]]
            self._on_time[frames.terminal[row]] = False
        self._on_time[frames.terminal[~ahead]] = True
        dropped["implausible_time"] += len(frames) - int(keep.sum())
        return frames if keep.all() else frames[keep]

    def _take_overtaken(self, due: list[Frames]) -> list[Frames]:
        """Frames that arrived after the due ones, but belong before them."""
        if self._in_turn >= len(self._held):
            return []
        up_to_us = np.full(len(self._newest_us), NEVER_US)
        for frames in due:
            np.maximum.at(up_to_us, frames.terminal, frames.time_us)
        taken, latest_us = [], up_to_us.max()
        for position, held in enumerate(list(self._held)):
            frames = held.frames
            if held.earliest_us <= latest_us and (overtaken := frames.time_us <= up_to_us[frames.terminal]).any():
                taken.append(frames[overtaken])
                self._held[position] = held._replace(frames=frames[~overtaken])
        return taken

    def _follow_clocks_set_back(self, ordered: Frames) -> None:
        last = last_of_group(ordered.terminal)
        terminal, arrival_us = ordered.terminal[last], ordered.arrival_us[last]
        late = ordered.time_us[last] < self._newest_us[terminal]
        since_us = self._late_since_us[terminal]
        since_us = np.where(since_us == NEVER_US, arrival_us, since_us)
        self._late_since_us[terminal] = np.where(late, since_us, NEVER_US)
        self._late_frames[terminal] = late * (self._late_frames[terminal] + np.bincount(ordered.terminal)[terminal])
        set_back = (self._late_frames[terminal] >= _STEP_BACK_FRAMES) & (arrival_us - since_us >= _STEP_BACK_US)
        self._newest_us[terminal[set_back]] = NEVER_US
