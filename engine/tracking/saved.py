"""Episodes and ring watches as plain data, so that a restart or a new site file carries them on."""

import base64
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from engine.analysis.rings.situation import FeederPhasors, Situation
from engine.basics.arrays import Ints
from engine.basics.inputs import CHANNELS, Frames
from engine.evidence.bundle import Clue
from engine.network.model import Network
from engine.tracking.episodes import Episode
from engine.tracking.publishing import Published
from engine.tracking.ring_watch import Watch

# By kind and name. None deletes a row.
State = dict[tuple[str, str], Any]

_EPISODE, _FRAMES, _INCIDENT, _WATCH = KINDS = ("episode", "episode_frames", "open_incident", "ring_watch")
# All the frames of an episode with no more terminals than this are kept.
_FEW_TERMINALS = 60
_FRAME = np.dtype(
    [("terminal", "<i4"), ("time_us", "<i8"), ("arrival_us", "<i8"), ("phasors", "<c8", len(CHANNELS)), ("hz", "<f4")]
)


class Keeper:
    def __init__(self, network: Network) -> None:
        self._network, self._site = network, network.site
        self._kept: set[tuple[str, str]] = set()

    def changes(self, episodes: Iterable[Episode], watches: Mapping[str, Watch], revised: Iterable[Published]) -> State:
        """The rows that differ from those last handed over."""
        rows: State = {(_INCIDENT, incident.id): _plain(incident) for incident in revised}
        rows |= {(_WATCH, name): _watch_row(watch) for name, watch in watches.items() if (_INCIDENT, name) in rows}
        live = {(kind, name) for name in watches for kind in (_WATCH, _INCIDENT)}
        # Steps in the streams are too common to keep until something comes of them, or the service stops.
        for episode in (e for e in episodes if e.published or e.reported or e.frames_unsaved or e.recording.rows):
            names = episode.recording.rows
            if episode.frames_unsaved and len(frames := episode.recording.unsaved(self._telling(episode))):
                names.append(f"{episode.name} {len(names)}")
                rows[_FRAMES, names[-1]] = self._frames_row(frames)
            live |= {(_EPISODE, episode.name), *((_INCIDENT, incident.id) for incident in episode.published)}
            live |= {(_FRAMES, name) for name in names}
            if episode.unsaved or episode.frames_unsaved:
                rows[_EPISODE, episode.name] = _episode_row(episode)
            episode.unsaved = episode.frames_unsaved = False
        rows = {key: row for key, row in rows.items() if key in live}
        gone, self._kept = self._kept - live, (self._kept & live) | rows.keys()
        return rows | dict.fromkeys(gone)

    def _telling(self, episode: Episode) -> Ints:
        """Of a wide one, only the terminals of the buses at which devices spoke or a fault showed, and the far ends."""
        network, numbers = self._network, list(episode.recording.held_us)
        if len(numbers) > _FEW_TERMINALS:
            nodes = {node for incident in episode.published for node in incident.nodes} | episode.reported
            near = network.steps_from(nodes or episode.signs, 1)
            numbers = [number for number in numbers if not near.keys().isdisjoint(network.numbered[number][2:4])]
        return np.array(numbers, dtype=np.int64)

    def restore(self, state: State) -> tuple[list[Episode], dict[str, Watch]]:
        """Leaves out what the site no longer has."""
        self._kept = {key for key in state if key[0] in KINDS}
        rows = {kind: {name: state[of, name] for of, name in self._kept if of == kind} for kind in KINDS}
        incidents = {name: _incident(row) for name, row in rows[_INCIDENT].items()}
        episodes = []
        for name, row in sorted(rows[_EPISODE].items(), key=lambda item: item[1]["start_us"]):
            episodes.append(self._episode(name, row, rows[_FRAMES]))
            episodes[-1].published = [incidents[known] for known in row["incidents"] if known in incidents]
        watches = {name: _watch(incidents[name], row) for name, row in rows[_WATCH].items()}
        known = self._site.terminal.keys()
        return episodes, {n: w for n, w in watches.items() if known >= {*w.situation.feeders, *w.situation.tripped}}

    def _frames_row(self, frames: Frames) -> dict[str, Any]:
        terminals, numbers = np.unique(frames.terminal, return_inverse=True)
        packed = np.empty(len(frames), _FRAME)
        columns = numbers, frames.time_us, frames.arrival_us, frames.phasors, frames.frequency_hz
        for name, column in zip(_FRAME.names or (), columns, strict=True):
            packed[name] = column
        return {
            "terminals": [self._site.terminals[index].id for index in terminals.tolist()],
            "rows": base64.b64encode(packed.tobytes()).decode(),
            "extras": [(row, frames.extras[row]) for row in frames.extras.nonzero()[0].tolist()],
        }

    def _frames(self, row: dict[str, Any]) -> Frames:
        packed = np.frombuffer(base64.b64decode(row["rows"]), _FRAME)
        index = np.array([self._site.terminal_index.get(name, -1) for name in row["terminals"]], dtype=np.int64)
        extras = np.full(len(packed), None)
        for position, values in row["extras"]:
            extras[position] = values
        stamps = index[packed["terminal"]], packed["time_us"].astype(np.int64), packed["arrival_us"].astype(np.int64)
        values = packed["phasors"].astype(complex), packed["hz"].astype(float), extras
        frames = Frames(*stamps, np.zeros(len(packed), dtype=bool), *values)
        return frames[frames.terminal >= 0]

    def _episode(self, name: str, row: dict[str, Any], frame_rows: dict[str, Any]) -> Episode:
        # An earlier release kept the buses of its signs, and not their times.
        signs = row["signs"] if "signs" in row else {bus: [row["start_us"]] for bus in row["buses"]}
        signs, around = (
            {bus: signs[bus] for bus in signs.keys() & self._site.bus.keys()},
            frozenset(row["around"] & self._site.bus.keys()),
        )
        episode = Episode(
            name,
            row["start_us"],
            row["end_us"],
            signs,
            around,
            row["owns_from_us"],
            [Clue(*clue) for clue in row["clues"]],
        )
        episode.cuts_us, episode.reported = set(row["cuts_us"]), set(row.get("reported") or signs)
        episode.due_us, episode.settled_us, episode.unsaved = row["due_us"], row["settled_us"], False
        episode.recording.rows = [known for known in row["frame_rows"] if known in frame_rows]
        frames = Frames.joined([self._frames(frame_rows[known]) for known in episode.recording.rows])
        numbers = [
            self._network.point[terminal.id].number for bus in around for terminal in self._site.terminals_of(bus)
        ]
        episode.recording.restore(frames[np.isin(frames.terminal, numbers)], episode.reads_from_us)
        return episode


def _plain(record: Any) -> dict[str, Any]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {name: sorted(value) if isinstance(value, set | frozenset) else value for name, value in values.items()}


def _episode_row(episode: Episode) -> dict[str, Any]:
    kept = ("start_us", "end_us", "around", "reported", "owns_from_us", "cuts_us", "due_us", "settled_us")
    row = {name: value for name, value in _plain(episode).items() if name in kept}
    # An analysis that is under way is made again after a restart.
    row |= {"due_us": episode.end_us} if episode.analysing else {}
    return row | {
        "signs": {bus: list(times_us) for bus, times_us in episode.signs.items()},
        "frame_rows": list(episode.recording.rows),
        "clues": list(map(tuple, episode.clues)),
        "incidents": [incident.id for incident in episode.published],
    }


def _incident(row: dict[str, Any]) -> Published:
    sets: dict[str, Any] = {name: set(row[name]) for name in ("nodes", "relays", "lone_fpis")}
    sets["alarms"] = {(code, asset) for code, asset in row["alarms"]}
    return Published(**row | sets)


def _watch_row(watch: Watch) -> dict[str, Any]:
    measured = {
        terminal: {name: [[float(z.real), float(z.imag)] for z in value] for name, value in asdict(phasors).items()}
        for terminal, phasors in watch.situation.measured.items()
    }
    situation = _plain(watch.situation) | {"measured": measured, "taps": dict(watch.situation.taps)}
    return {name: value for name, value in _plain(watch).items() if name != "incident"} | {"situation": situation}


def _watch(incident: Published, row: dict[str, Any]) -> Watch:
    saved = row["situation"]
    measured = {
        terminal: FeederPhasors(**{name: np.array([complex(*z) for z in value]) for name, value in phasors.items()})
        for terminal, phasors in saved["measured"].items()
    }
    sets = {name: frozenset(saved.get(name, ())) for name in ("tripped", "open_before", "open_now", "earthed")}
    situation = Situation(**saved | sets | {"feeders": tuple(saved["feeders"]), "measured": measured})
    return Watch(incident, situation, set(row["devices"]), row["offset_us"], row["latest_us"], row["due_us"])
