import struct
from binascii import crc_hqx

import numpy as np
import pytest

from adapters.c37118.framing import as_one_run


@pytest.mark.parametrize(("size", "count"), [(60, 3), (60, 70), (1000, 7), (14500, 1), (14500, 2), (14500, 25)])
def test_one_crc_over_many_frames_passes_sound_ones_and_finds_any_flipped_bit(size, count):
    random = np.random.default_rng(size + count)
    bodies = [struct.pack(">BBHH", 0xAA, 1, size, 7) + random.bytes(size - 8) for _ in range(count)]
    raw = b"".join(body + crc_hqx(body, 0xFFFF).to_bytes(2) for body in bodies)
    assert as_one_run(raw).frames == count
    for bit in random.integers(8 * len(raw), size=200).tolist():
        damaged = bytearray(raw)
        damaged[bit // 8] ^= 1 << bit % 8
        assert as_one_run(bytes(damaged)) is None
