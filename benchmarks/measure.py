"""Measurements that need a process of their own."""

import json
import subprocess
import sys
import time
from pathlib import Path

_REPORT = """
import json
with open("/proc/self/status") as status:
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
print(json.dumps({"gigabytes": peak * 1024 / 1e9, **globals().get("figures", {})}))
"""


def in_a_process(code):
    """Run code, and return its peak memory along with any dictionary `figures` that it sets."""
    here = Path(__file__).parent
    paths = f"import sys; sys.path[:0] = {[str(here), str(here.parent / 'tests')]!r}\n"
    done = subprocess.run(
        [sys.executable, "-c", paths + code + _REPORT], stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def fastest(function, rounds=3):
    """Return the seconds of the fastest of some calls."""

    def seconds():
        started = time.perf_counter()
        function()
        return time.perf_counter() - started

    return min(seconds() for _ in range(rounds))
