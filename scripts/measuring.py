"""Timing whole commands, for the benchmarks."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

RIDEBENCH = Path(sys.executable).with_name("ridebench")


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def measure(*command, **environment):
    """The wall time and peak memory of a command, which must succeed."""
    # Through a small process, as a child's peak memory starts at its parent's.
    words = [sys.executable, __file__, *map(str, command)]
    output = subprocess.check_output(words, env=os.environ | environment)
    return Cost(*map(float, output.split()))


if __name__ == "__main__":
    start = time.perf_counter()
    done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3))
