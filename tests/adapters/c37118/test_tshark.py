"""Wireshark's dissector as the oracle, on real traffic and on what the test encoder writes."""

import re
import subprocess
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from adapters.c37118.framing import Command, Kind, command_frame
from adapters.c37118.session import Session
from adapters.payloads.decoder import Decoder
from config.site import Site
from tests.adapters.c37118.rig import SIX, messages, times
from tests.support.build import shared
from tests.support.c37118 import Pdc, Station
from tests.support.servers import program

PHASOR = re.compile(r"Phasor #\d+: .* alt *(\S+?)\+j *(-?[\d.]+)")
FREQUENCY = re.compile(r"[Aa]ctual frequency(?: value)?: ([\d.]+)")


def tshark(path, *options):
    return subprocess.run([program("tshark"), "-r", path, *options], capture_output=True, text=True, check=True).stdout


def written(tmp_path, frames):
    dump = "".join(f"0 {frame.hex(' ')}\n" for frame in frames)
    argv = [program("text2pcap"), "-q", "-u", "4713,4713", "-", tmp_path / "own.pcap"]
    subprocess.run(argv, input=dump, text=True, capture_output=True, check=True)
    return argv[-1]


def dissected(path):
    """(phasors, frequency, digital words) by id code, time and station's position."""
    found = {}
    # Otherwise it leaves out retransmissions, even of a packet that the capture missed.
    text = tshark(path, "-O", "synphasor", "-o", "tcp.analyze_sequence_numbers:FALSE")
    for frame in text.split("IEEE C37.118 Synchrophasor Protocol, "):
        if frame.startswith("Data Frame [correct]"):
            idcode = int(re.search(r"source ID\): (\d+)", frame)[1])
            second = datetime.strptime(re.search(r"SOC time stamp: (.*)\.", frame)[1] + "Z", "%b %d, %Y %H:%M:%S%z")
            milliseconds = float(re.search(r"Fraction of second: (\S+)", frame)[1])
            time_us = int(second.astimezone(UTC).timestamp()) * 10**6 + round(milliseconds * 1000)
            for position, station in enumerate(frame.split("Station: ")[1:]):
                found[idcode, time_us, position] = (
                    [complex(float(real), float(imaginary)) for real, imaginary in PHASOR.findall(station)],
                    float(FREQUENCY.search(station)[1]),
                    [int(word, 16) for word in re.findall(r"status word #\d+: (\S+)", station)],
                )
    return found


def conversations(path):
    """What each device sent, packet by packet, without TCP's repeats."""
    fields = "ip.src", "tcp.stream", "tcp.seq", "tcp.payload", "udp.payload"
    wanted = "tcp.srcport == 4712 && tcp.len > 0 || udp.srcport == 4713"
    packets = defaultdict(dict)
    for n, row in enumerate(tshark(path, "-Y", wanted, "-T", "fields", *(f"-e{f}" for f in fields)).splitlines()):
        source, stream, sequence, tcp, udp = row.split("\t")
        packets[source, stream][int(sequence or n)] = bytes.fromhex(tcp or udp)
    return [[sent[at] for at in sorted(sent)] for sent in packets.values()]


def decoded(packets):
    """Through the bridge's session and the service's decoder, with a terminal for every three channels."""
    session = Session(None, cfg3=False)
    runs = [run for packet in packets for run in session.take(packet, 0)]
    if not any(run.kind == Kind.DATA for run in runs):
        return
    places = [
        (position, station, [(first + n) % len(station.phasors) for n in range(3)])
        for position, station in enumerate(session.configuration.stations)
        for first in range(0, len(station.phasors), 3)
    ]
    rows = [
        {"stream": "s", "station": station.idcode, "terminal": f"T{n}", "trust_clock": True}
        | {"voltages": [channel + 1 for channel in channels], "currents": []}
        for n, (_, station, channels) in enumerate(places)
    ]
    terminals = [{"id": row["terminal"], "bus": "B"} for row in rows]
    site = Site(version=1, frequency_hz=50, buses=[{"id": "B", "kv": 1}], terminals=terminals, pmus=rows)
    inputs = Decoder(site).decode(messages(*(run.raw for run in runs)))
    assert inputs.rejections == []
    frames = inputs.frames
    for terminal, time_us, v, hertz in zip(frames.terminal, frames.time_us, frames.v, frames.frequency_hz, strict=True):
        position, _, channels = places[terminal]
        yield (session.idcode, time_us, position), channels, v, hertz


def assert_same(expected, streams):
    rows = [row for packets in streams for row in decoded(packets)]
    assert {key for key, *_ in rows} == set(expected)
    theirs = [[expected[key][0][channel] for channel in channels] for key, channels, *_ in rows]
    # tshark prints three decimals, and the frames hold 24 bits.
    np.testing.assert_allclose([row[2] for row in rows], theirs, rtol=5e-7, atol=1e-3)
    np.testing.assert_allclose([row[3] for row in rows], [expected[row[0]][1] for row in rows], atol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        *("C37.118_1PMU_TCP", "C37.118_1PMU_UDP", "C37.118_2PMUsInSync_TCP", "C37.118_4in1PMU_TCP"),
        *("c37_1100_fullclean", "c37_pmu_clean"),
    ],
)
def test_real_traffic_decodes_to_tsharks_values(name):
    path = shared(f"field/pmu/cisagov__icsnpp-synchrophasor/{name}.pcap")
    expected = dissected(path)
    assert len(expected) > 250
    assert_same(expected, conversations(path))


@pytest.mark.parametrize(("number", "version", "time_base"), [(2, 1, 0xFFFFFF), (3, 2, 1_000_000)])
def test_every_form_that_the_encoder_writes_is_read_alike_by_tshark(tmp_path, number, version, time_base):
    others = {"analogs": 3, "digitals": tuple("abcdefghijklmnopq")}
    stations = [
        Station(
            f"S{n}",
            100 + n,
            polar=n & 1,
            floating=n >> 1 & 1,
            float_analogs=n >> 2 & 1,
            float_frequency=n >> 3,
            **others,
        )
        for n in range(16)
    ]
    # tshark takes CFG-3's angle off integer phasors alone.
    stations = [replace(s, offset_rad=0.25) if number == 3 and not s.floating else s for s in stations]
    pdc = Pdc(stations, version=version, time_base=time_base)
    frames = [pdc.configuration(number), *pdc.data(times(3), np.tile(SIX, (3, 16)), 49.95, bits=0x10005)]
    expected = dissected(written(tmp_path, frames))
    assert len(expected) == 3 * 16
    for phasors, hertz, words in expected.values():
        assert (phasors, hertz, words) == (pytest.approx(SIX, rel=2e-3), pytest.approx(49.95), [5, 1])
    assert_same(expected, [frames])


def test_the_bridges_commands_are_what_tshark_takes_them_for(tmp_path):
    text = tshark(
        written(tmp_path, [command_frame(command, 60, times(1)[0]) for command in Command]), "-O", "synphasor"
    )
    assert text.count("Command Frame [correct]") == 4
    assert re.findall(r"Command: (.*) \(", text) == [
        *("data transmission off", "data transmission on", "send CFG-2 frame", "send CFG-3 frame")
    ]
