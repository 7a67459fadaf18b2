"""The peak memory of several processes together. The system records only that of each one."""

from __future__ import annotations

import mmap
import re
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

_SECONDS_BETWEEN_LOOKS = 0.05
_GROWTH = 1.02  # Counting shared pages once is slow, so it is done only when the plain sum has grown by this.


class FamilyMemory:
    """Watches the descendants of a process until it ends. `peak` is in bytes, and stays 0 except on Linux."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self.peak = 0
        if Path("/proc/self/smaps_rollup").exists():
            threading.Thread(target=self._watch, args=(process,), daemon=True).start()

    def _watch(self, process: subprocess.Popen[bytes]) -> None:
        counted_at = 0
        while process.returncode is None:
            family = _descendants(process.pid)
            if len(family) > 1 and sum(family.values()) > _GROWTH * counted_at:
                counted_at = sum(family.values())
                self.peak = max(self.peak, sum(map(_proportional_size, family)))
            time.sleep(_SECONDS_BETWEEN_LOOKS)


def _descendants(ancestor: int) -> dict[int, int]:
    """Return the resident bytes of each, by its id."""
    found, parents = {}, [ancestor]
    while parents:
        with suppress(OSError):  # It has ended.
            for thread in Path(f"/proc/{parents.pop()}/task").iterdir():
                for child in map(int, (thread / "children").read_text().split()):
                    found[child] = int(Path(f"/proc/{child}/statm").read_text().split()[1]) * mmap.PAGESIZE
                    parents.append(child)
    return found


def _proportional_size(process: int) -> int:
    """Return its resident bytes, with a page that n processes share counted as 1/n."""
    with suppress(OSError):
        if found := re.search(
            r"^Pss:\s*(\d+)", Path(f"/proc/{process}/smaps_rollup").read_text(), re.MULTILINE
        ):
            return int(found[1]) << 10
    return 0
