import numpy as np

from adapters.message import Message
from adapters.payloads.decoder import Decoder
from adapters.site_file.reader import parse_site
from tests.support.build import E_11, STARTER, balanced, us
from tests.support.c37118 import Pdc, Station

SIX = np.array([*balanced(E_11, 10), *balanced(400, -20)])
ONE = Pdc([Station("T1-LV")])


def times(count, first=0):
    return [us((first + n) / 50) for n in range(count)]


def steady(pdc, count, first=0, values=SIX, **others):
    channels = sum(len(station.channels) for station in pdc.stations)
    return pdc.data(times(count, first), np.tile(np.resize(values, channels), (count, 1)), **others)


def site_with(*rows):
    return parse_site(STARTER + "pmus:\n" + "".join(f"  - {{stream: s, {row}}}\n" for row in rows or [""]))


def messages(*payloads, stream="s"):
    return [Message(f"grid/c37118/{stream}", payload, us(1) + n) for n, payload in enumerate(payloads)]


def decode(*payloads, rows=()):
    return Decoder(site_with(*rows)).decode(messages(*payloads))


def causes(inputs):
    return [(rejection.reason, rejection.count) for rejection in inputs.rejections]
