"""A site as it is stored beside the incidents that it judged."""

import gzip
import hashlib
from functools import lru_cache
from typing import NamedTuple

from config.site import Site


class PackedSite(NamedTuple):
    digest: str
    body: bytes


def packed_site(site: Site) -> PackedSite:
    text = site.model_dump_json(by_alias=True, exclude_none=True).encode()
    return PackedSite(hashlib.sha256(text).hexdigest()[:16], gzip.compress(text, compresslevel=3))


@lru_cache(maxsize=2)
def unpacked_site(body: bytes) -> Site:
    return Site.model_validate_json(gzip.decompress(body))
