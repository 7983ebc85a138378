"""A device's configuration, for someone who is writing the site's `pmus`."""

import json

from adapters.c37118.configuration import Configuration, Station
from adapters.c37118.link import Device, converse
from adapters.c37118.names import phase_sets
from adapters.c37118.session import Session


async def fetch_configuration(device: Device) -> Configuration:
    session = Session(device.idcode, device.cfg3, wants_data=False)
    await converse(device, session, lambda _: None)
    assert session.configuration
    return session.configuration


def described(configuration: Configuration, stream: str) -> str:
    """YAML: the channels as comments, and then a row for each set of currents, to be given its terminal."""
    interval_s, count = configuration.interval_s, len(configuration.stations)
    rate = f"{1 / interval_s:g} frames a second" if 0 < interval_s <= 1 else f"a frame every {interval_s:g} s"
    lines = [f"# Stream {configuration.idcode}: {count} station{'s' * (count > 1)}, {rate}"]
    for station in configuration.stations:
        lines += (f"# {line}".rstrip() for line in _channels(station))
    rows = [row for station in configuration.stations for row in _rows(station, stream)]
    return "\n".join([*lines, "pmus:" if rows else "pmus: []", *rows])


def _channels(station: Station) -> list[str]:
    form = f"{'float' if station.floating else 'integer'} {'polar' if station.polar else 'rectangular'}"
    lines = ["", f"Station {station.name} (id code {station.idcode}): {station.nominal_hz} Hz, {form}"]
    for number, channel in enumerate(station.phasors, 1):
        kind = " ".join(filter(None, ["current" if channel.is_current else "voltage", channel.component]))
        lines.append(f"  phasor  {number:3}  {channel.name:16}  {kind}")
    lines += (f"  analog  {number:3}  {name}" for number, name in enumerate(station.analogs, 1))
    lines += (f"  digital {number:3}  {name}" for number, name in enumerate(station.digitals, 1) if name)
    voltages, currents = phase_sets(station, False), phase_sets(station, True)
    if not (voltages or currents):
        lines.append("  No phases a, b and c are recognised: list them in a row. Positive sequence alone is of no use.")
    if len(voltages) > 1:
        lines.append(f"  It has {len(voltages)} sets of voltages: add each terminal's to its row.")
    return lines


def _rows(station: Station, stream: str) -> list[str]:
    names = [channel.name for channel in station.phasors]

    def listed(key: str, positions: tuple[int, ...]) -> str:
        labels = [names[n] if names[n] and names.count(names[n]) == 1 else n + 1 for n in positions]
        return f", {key}: {json.dumps(labels, ensure_ascii=False)}"

    voltages, currents = phase_sets(station, False), phase_sets(station, True)
    start = f"  - {{stream: {json.dumps(stream, ensure_ascii=False)}, station: {station.idcode}, terminal: TERMINAL"
    start += listed("voltages", voltages[0]) if len(voltages) == 1 else ""
    return [f"{start}{listed('currents', positions)}}}" for positions in currents or [()] * bool(voltages)]
