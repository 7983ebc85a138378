"""An analysis worker: python -m adapters.analysts.worker FD. It ends when the service closes that socket."""

import gc
import os
import pickle
import signal
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection

from adapters.allocator import tune_memory
from adapters.evidence_capture import evidence_capture
from engine.analysis.analyse import Analysis, analyse
from engine.analysis.grounds import Grounds
from engine.evidence.bundle import Bundle

# On a full machine the streams come first: frames that are shed never come again.
_NICENESS = 5


def analyse_and_pack(prefix: str, bundle: Bundle) -> Analysis:
    """Packing an incident's grounds for the store costs as much as finding it."""
    analysis = analyse(bundle)
    packed = [
        f._replace(grounds=Grounds(capture=evidence_capture(bundle.network, prefix, f.grounds)))
        for f in analysis.findings
    ]
    return analysis._replace(findings=packed)


def warm_up() -> None:
    # SciPy, which the engine imports only when a fault needs it.
    import_module("engine.analysis.rings.hypotheses")
    gc.freeze()


def answer(request: bytes) -> bytes:
    """The result of a pickled piece of work, and the error that it raised."""
    try:
        return pickle.dumps((pickle.loads(request)(), None))
    except Exception as error:
        error.add_note(traceback.format_exc())
        return pickle.dumps((None, error))


def main() -> None:
    # A signal to the whole group must leave it to finish the service's last work.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    os.nice(_NICENESS)
    tune_memory()
    with Connection(int(sys.argv[1])) as connection, suppress(EOFError, OSError):
        while True:
            connection.send_bytes(answer(connection.recv_bytes()))
            # An analysis leaves few objects, too few to wake the collector, in cycles that hold large arrays.
            gc.collect(1)


if __name__ == "__main__":
    main()
