"""CPU time and memory of this process."""

import sys
import time
from pathlib import Path


class Stopwatch:
    """Adds up CPU time, of all threads, inside its `with` blocks."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def __enter__(self) -> None:
        self._start = time.process_time()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.process_time() - self._start


def peak_megabytes() -> float | None:
    status = Path("/proc/self/status")  # ru_maxrss would count the parent's memory on Linux
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1000
    if sys.platform != "darwin":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
