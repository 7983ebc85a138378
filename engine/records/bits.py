"""What a digital channel is for, going by its name."""

import re
from typing import Literal, NamedTuple

from engine.records.record import Record

Role = Literal["trip", "pickup", "reclose", "open", "closed", "other"]

# The first that fits. Each has English, IEC 61850, German, Spanish, French, Russian and Chinese, where they differ.
_ROLES: tuple[tuple[Role, str], ...] = (
    ("other", r"(?<!un)bloc?k|\bblk|inhib|alarm|superv|\btcs|sync|force|ready|\bled|harm|perm|fuse|reset|enabl|\bvebi"),
    # What watches the wiring, restrains a relay or signals to the far end operates too, and trips nothing.
    ("other", r"(trip|tc|close) ?(circuit|c[ck]t)(?! ?break)|coil.*(mon|fail|ok|health)|\b[cpv]t ?(fail|s\b)"),
    ("other", r"^(?!.*trip).*(swing|\bpsb|ench?r|50dd|spring|operator|\bmode\b)|\bsend\b|\bnot\b"),
    ("other", r"блок|\bбл\b|сигн|неиспр|контр|闭锁|告警|异常|断线|压板"),  # noqa: RUF001
    ("trip", r"trip\W+open|\bopen (phase|conductor).*trip"),
    ("open", r"52[ -]?b[abc]?\d?\b|\bopen|\b3po\b|рпо|отключен\b|跳闸?位|分位|分闸位|\btwj"),
    ("closed", r"52[ -]?a[abc]?\d?\b|\bclosed|рпв|включен\b|合位|合闸位|\bhwj"),
    ("other", r"位置"),
    ("reclose", r"recl|\ba/?r\b|\b79|rrec|\bawe\b|апв|重合"),
    ("pickup", r"start|pick|\bpkp|\bp?up?\b|\bstr\b|\bstbf|\banr|arranque|пуск|\bпо\b|[启起]动"),  # noqa: RUF001
    ("trip", r"trip|trp|\btr\b(?! \d)|\btrl[123]|\bop\b|operat|oprt|\baus\b|ausl|dispar|d[eé]cl"),
    ("trip", r"откл|сраб|работа|ступень|跳|动作|出口"),  # noqa: RUF001
    # The device numbers of lockout and tripping relays.
    ("trip", r"^(86|94)[a-z]{0,2}\d?\b"),
)
_EDGES_KEPT = 20


class Bit(NamedTuple):
    row: int
    name: str
    role: Role
    rises_s: list[float]
    falls_s: list[float]


def role_of(name: str) -> Role:
    text = name.lower().replace("_", " ")
    return next((role for role, pattern in _ROLES if re.search(pattern, text)), "other")


def bit_at(record: Record, row: int) -> Bit:
    name = record.bit_names[row]
    return Bit(row, name, role_of(name), record.edges_s(row)[:_EDGES_KEPT], record.edges_s(row, False)[:_EDGES_KEPT])
