"""A process that could not hold what a hostile input asks for."""

import resource
import subprocess
import sys
from pathlib import Path

from tests.support.build import ROOT


def cap_memory(spare_mib):
    """From here on, this process can grow by only so much. Import and build all that it needs first."""
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + (spare_mib << 20),) * 2)


def printed_by(script, *arguments):
    """The lines that a script prints in a process of its own. The script may call `cap_memory`."""
    argv = [sys.executable, "-c", f"from {__name__} import cap_memory\n{script}", *arguments]
    done = subprocess.run(argv, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()
