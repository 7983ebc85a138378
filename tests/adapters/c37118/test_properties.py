import struct
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.c37118.framing import Command, Kind, Run
from adapters.c37118.outbox import Outbox
from adapters.c37118.session import Session
from adapters.payloads.decoder import Decoder
from engine.pipeline import Engine
from tests.adapters.c37118.rig import ONE, SIX, messages, site_with, steady, times
from tests.support.build import ROOT, us
from tests.support.c37118 import Pdc, Station, framed, sealed
from tests.support.capped import cap_memory

SITE = site_with("", "station: 1, digitals: [{channel: 1, device: CB-T1-LV}]")
FLAGS = {name: st.booleans() for name in ("polar", "floating", "float_frequency", "float_analogs")}
FORMS = st.fixed_dictionaries(
    FLAGS | {"analogs": st.integers(0, 3), "digitals": st.integers(1, 20).map(lambda n: "d" * n)}
)


@st.composite
def streams(draw):
    forms = draw(st.lists(FORMS, min_size=1, max_size=3))
    stations = [Station(SITE.terminals[n].id, n + 1, **form) for n, form in enumerate(forms)]
    base, version = draw(st.sampled_from([50, 1000, 10**6, 0xFFFFFF])), draw(st.sampled_from([1, 2]))
    return Pdc(stations, draw(st.integers(0, 65535)), time_base=base, version=version), draw(st.sampled_from([2, 3]))


@given(streams(), st.integers(1, 30), st.randoms(use_true_random=True), st.lists(st.binary(max_size=12), max_size=4))
def test_any_stream_cut_anywhere_with_rubbish_between_gives_its_values(stream, count, random, rubbish):
    pdc, number = stream
    values = np.array([[random.uniform(0.5, 2) * value for value in SIX] for _ in range(count * len(pdc.stations))])
    frames = [pdc.configuration(number, fragment_bytes=200), *pdc.data(times(count), values)]
    for junk in rubbish:
        frames.insert(random.randrange(len(frames)), random.choice([b"", b"\xaa", b"\xaa\x01\xff\xff?!"]) + junk)
    raw, session, runs = b"".join(frames), Session(pdc.idcode, cfg3=False), []
    while raw:
        size = random.choice([1, 5, 100, 3000])
        runs, raw = runs + session.take(raw[:size], 0), raw[size:]
    inputs = Decoder(SITE).decode(messages(*(run.raw for run in runs)))
    found = inputs.frames[np.lexsort((inputs.frames.terminal, inputs.frames.time_us))]
    assert (found.time_us.tolist(), inputs.rejections) == (np.repeat(times(count), len(pdc.stations)).tolist(), [])
    np.testing.assert_allclose(found.phasors[:, :6], values, rtol=3e-3)


@pytest.mark.filterwarnings("error")
@given(
    streams(), st.lists(st.tuples(st.booleans(), st.integers(0, 10**4), st.binary(min_size=1, max_size=4)), max_size=4)
)
def test_no_bytes_under_a_right_crc_stop_the_engine(stream, changes):
    pdc, number = stream
    frames = [bytearray(frame[:-2]) for frame in (pdc.configuration(number), *steady(pdc, 1))]
    for which, at, octets in changes:
        at %= len(frames[which]) - len(octets)
        frames[which][at : at + len(octets)] = octets
    inputs = Decoder(SITE).decode(messages(*(sealed(bytes(frame)) for frame in frames)))
    results = Engine(SITE).step(inputs, us(1), last=True)
    assert results.rejections or results.tables
    assert not np.isinf(inputs.frames.phasors).any()


def test_the_session_asks_again_at_a_change_and_loses_no_frame():
    new, session = Pdc([Station("T1-LV", polar=False)]), Session(7, cfg3=False)
    old_data, new_data = b"".join(steady(ONE, 9, stat=1 << 10)), b"".join(steady(new, 9, 9))
    assert [session.commands(at_s) for at_s in (0, 1, 2)] == [[Command.SEND_CFG_2], [], [Command.SEND_CFG_2]]
    passed = session.take(ONE.configuration(), 2)
    assert (session.commands(2), session.commands(2)) == ([Command.DATA_ON], [])
    passed += session.take(old_data + new_data, 2)
    assert session.commands(2) == [Command.SEND_CFG_2]
    passed += session.take(new.configuration(), 2)
    assert [run.raw for run in passed] == [ONE.configuration(), old_data, new.configuration(), new_data]


def test_data_before_an_unasked_configuration_is_kept_back_to_the_last_sign_of_a_change():
    session, frames = Session(None, cfg3=False), steady(ONE, 12, stat=[[0]] * 3 + [[1 << 10]] * 9)
    assert session.take(b"".join(steady(ONE, 5)), 0) + session.take(b"".join(frames), 60) == []
    assert [run.raw for run in session.take(ONE.configuration(), 61)] == [ONE.configuration(), b"".join(frames[3:])]
    assert session.dropped_frames == 8


def test_a_full_outbox_sheds_the_oldest_and_keeps_the_rest_with_their_configurations():
    outbox = Outbox(message_bytes=200, capacity_bytes=1200)
    for letter in b"a", b"b":
        outbox.put(Run(Kind.CFG_2, 1, 1, letter))
        for _ in range(3):
            outbox.put(Run(Kind.DATA, 1, 100, letter * 100))
    parcels = [outbox.take() for _ in range(4)]
    assert parcels == [(b"a", b"a" * 100, 1), (b"b", b"b" * 200, 2), (b"b", b"b" * 100, 1), (b"b", b"", 0)]
    assert outbox.dropped_frames == 2


def declaring(stations, phasors=0, words=0):
    return framed(3, 7, struct.pack(">IH16x5H", 1000, stations, 1, 15, phasors, 0, words) + bytes(60_000))


def refuse_hostile_payloads():
    import resource

    decoder = Decoder(SITE)
    cap_memory(100)
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
    for payloads, cause in [
        ([declaring(65535)], "ends before"),
        ([declaring(1, phasors=65535)], "more channels"),
        ([declaring(1, words=30000)], "ends before"),
        ([framed(5, 7, n.to_bytes(2) + bytes(65_000)) for n in range(1, 200)], "larger than 1000000"),
        ([b"\xaa\x01\xff\xff" * 250_000], "in no whole"),
        ([b"\xaa\x01\x00\x10" * 250_000], "in no whole"),
        ([bytes(1 << 20) + b"!"], "larger than the limit"),
    ]:
        inputs = decoder.decode(messages(*payloads))
        assert cause in inputs.rejections[0].detail, inputs.rejections[0]


def test_the_limits_refuse_under_a_memory_cap():
    code = "from tests.adapters.c37118.test_properties import refuse_hostile_payloads as go; go()"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
