"""Copies an episode's frames out of the streams' history, each of them once."""

import numpy as np

from engine.basics.clock import NEVER_US, to_us
from engine.basics.inputs import Frames
from engine.network.model import Network
from engine.streams.history import History
from engine.tracking.episodes import PADDING_US, Episode

# Terminals whose frames end within this of most others' are asked for together.
_ABREAST_US = to_us(1.2)


def gather(episode: Episode, network: Network, history: History) -> Frames:
    """Returns the frames that are new to it."""
    site, start_us, end_us = network.site, episode.reads_from_us, episode.end_us + PADDING_US
    terminals = [terminal for bus in episode.around for terminal in site.terminals_of(bus)]
    numbers = np.array([site.terminal_index[terminal.id] for terminal in terminals], dtype=np.int64)
    # Each terminal's frames between these two times are held already.
    from_us, last_us = np.zeros((2, len(site.terminals)), dtype=np.int64)
    from_us[numbers] = [episode.held_from_us.get(terminal.bus, -NEVER_US) for terminal in terminals]
    last_us[numbers] = episode.recording.last_of(numbers.tolist())

    abreast = (from_us[numbers] <= start_us) & (last_us[numbers] >= start_us)
    if abreast.any():
        abreast &= last_us[numbers] >= np.median(last_us[numbers[abreast]]) - _ABREAST_US
    parts = []
    for group, since_us in (
        (numbers[abreast], last_us[numbers[abreast]].min(initial=end_us) + 1),
        (numbers[~abreast], start_us),
    ):
        if len(group) and since_us <= end_us:
            wanted = np.zeros(len(site.terminals), dtype=bool)
            wanted[group] = True
            parts += history.window(wanted, int(since_us), end_us)
    frames = Frames.joined(parts)
    new = (frames.time_us < from_us[frames.terminal]) | (frames.time_us > last_us[frames.terminal])
    frames = frames if new.all() else frames[new]

    episode.held_from_us = dict.fromkeys(episode.around, start_us)
    if len(frames):
        episode.recording = episode.recording.extended(network, frames)
        episode.unsaved_frames.append(frames)
    return frames
