"""Sets the process's memory management up for a service that makes and drops megabytes at every step."""

import ctypes
import gc

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 64 << 20
_LARGEST_IN_HEAP_BYTES = 32 << 20
_OBJECTS_PER_COLLECTION = 50_000


def tune_memory() -> None:
    """Call it once the site is loaded."""
    # glibc would hand each step's arrays back to the kernel, and faulting them in again takes a third of the time.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
    # The site is most of the objects and never goes, so the collector need not walk it again and again.
    gc.collect()
    gc.freeze()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
