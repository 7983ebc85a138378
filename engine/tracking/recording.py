"""An episode's frames, each copied once out of the streams' history."""

from dataclasses import dataclass, field, replace

import numpy as np

from engine.basics.arrays import Ints
from engine.basics.clock import NEVER_US, to_us
from engine.basics.inputs import Frames
from engine.streams.history import History, single

# Terminals whose frames end within this of most others' are asked for together.
_ABREAST_US = to_us(1.2)


@dataclass
class Recording:
    parts: list[Frames] = field(default_factory=list)
    # By terminal number: its frames between these two times are held.
    held_us: dict[int, tuple[int, int]] = field(default_factory=dict)
    gathered_us: int = 0
    # The stored rows; and by terminal number, the stamps that they run between.
    rows: list[str] = field(default_factory=list)
    saved_us: dict[int, tuple[int, int]] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def gather(self, history: History, numbers: Ints, start_us: int, end_us: int) -> None:
        from_us, last_us = _spans_us(self.held_us, numbers)
        abreast = (from_us <= start_us) & (last_us >= start_us)
        if abreast.any():
            abreast &= last_us >= np.median(last_us[abreast]) - _ABREAST_US
        parts = []
        for group, since_us in (
            (numbers[abreast], last_us[abreast].min(initial=end_us) + 1),
            (numbers[~abreast], start_us),
        ):
            parts += history.window(group, int(since_us), end_us) if len(group) and since_us <= end_us else []
        if len(frames := _beyond(Frames.joined(parts), self.held_us, start_us)):
            self.parts.append(replace(frames, phasors=single(frames.phasors, np.complex64, exact=True)))

    def unsaved(self, numbers: Ints) -> Frames:
        """Of these terminals. They count as saved from now on."""
        return _beyond(
            Frames.joined([part[np.isin(part.terminal, numbers)] for part in self.parts]), self.saved_us, NEVER_US
        )

    def restore(self, frames: Frames, start_us: int) -> None:
        self.parts = [_beyond(frames, self.held_us, start_us)] if len(frames) else []
        self.saved_us = dict(self.held_us)

    def absorb(self, other: "Recording") -> None:
        # There may be a gap between what the two hold of one terminal, so that one is gathered anew.
        self.held_us = {
            n: span_us
            for n, span_us in (self.held_us | other.held_us).items()
            if (n in self.held_us) != (n in other.held_us)
        }
        self.parts, self.rows, self.saved_us = self.parts + other.parts, self.rows + other.rows, {}


def _spans_us(known_us: dict[int, tuple[int, int]], numbers: Ints) -> Ints:
    return (
        np.array([known_us.get(number, (-NEVER_US, NEVER_US)) for number in numbers.tolist()], np.int64)
        .reshape(-1, 2)
        .T
    )


def _beyond(frames: Frames, known_us: dict[int, tuple[int, int]], start_us: int) -> Frames:
    """The frames outside their terminals' known spans, which are widened to take in all from `start_us` to the last."""
    numbers, own = np.unique(frames.terminal, return_inverse=True)
    from_us, last_us = _spans_us(known_us, numbers)
    new = (frames.time_us < from_us[own]) | (frames.time_us > last_us[own])
    np.maximum.at(last_us, own, frames.time_us)
    known_us.update(
        zip(numbers.tolist(), zip(np.minimum(from_us, start_us).tolist(), last_us.tolist(), strict=True), strict=True)
    )
    return frames if new.all() else frames[new]
