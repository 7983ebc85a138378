"""How large a record may be. Each limit is checked before the memory that it guards is taken."""

from config.errors import UserError

MIB = 1 << 20
# One file, and all that one zip unpacks to.
FILE_BYTES = 128 * MIB
# A .cfg, .hdr or .dmf.
TEXT_BYTES = 2 * MIB
ZIP_MEMBERS = 500
ANALOGUE_CHANNELS = 1000
DIGITAL_CHANNELS = 8000
RATES = 1000
SAMPLES = 2_000_000
# Samples times analogue channels.
VALUES = 32_000_000


class RecordError(UserError):
    pass


def at_most(count: int, limit: int, what: str) -> int:
    if count > limit:
        raise RecordError(f"it has {count:,} {what}, and the limit is {limit:,}")
    return count
