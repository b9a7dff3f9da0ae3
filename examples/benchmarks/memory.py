"""How much memory this process has needed."""

import resource
import sys
from pathlib import Path


def peak_megabytes() -> float:
    if sys.platform == "linux":  # where ru_maxrss begins at the parent's peak
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)
