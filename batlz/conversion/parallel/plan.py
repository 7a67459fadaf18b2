"""Whether a conversion uses workers, how many, in segments of what size, and where its work folder lies.

The bytes of the file follow from the first and the third of those, so they never depend on the machine.
"""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from contextlib import suppress
from typing import TYPE_CHECKING, Final, Literal, NamedTuple

from batlz.settings import Settings, as_size, integer
from batlz.support.machine import usable_cores, usable_memory
from batlz.support.names import PathName

if TYPE_CHECKING:
    from concurrent.futures import Executor

JobCount = int | Literal["auto"] | None

# In bytes of text. Unless asked to, no workers start for less: one job is done with it within a second.
LEAST_PARALLEL: Final = 64 << 20
# The default segment. Each starts with empty tables, which costs under 3% of size at the smallest. Longer
# ones would leave workers idle at the end, and take more disk.
_SEGMENTS: Final = 8
_SMALLEST_SEGMENT: Final = 32 << 20
_USUAL_SEGMENT: Final = 64 << 20
_LARGEST_SEGMENT: Final = 512 << 20  # Of any. Its landmarks then take 100 MB of a worker's memory.
# The paper's parsers store everything anew in each segment, so they get as few as keep all workers busy.
_SMALLEST_STANDALONE: Final = 16 << 20
_STREAM_STANDALONE: Final = 128 << 20

_EXECUTOR_JOBS: Final = 16  # An executor does not say how many workers it has.
_PROCESS_MEMORY: Final = 500 << 20  # Bytes that the caller and each worker are given room for.
_MOST_STAGED: Final = 4 << 30  # Bytes. Older text is read from its pages, which is several times slower.
_ENOUGH_DISK: Final = 4 << 30  # Free bytes in the system's temporary folder, or else another is looked for.


class Jobs(NamedTuple):
    workers: int
    executor: Executor | None
    segment_size: int | None
    temp_dir: str | None  # None if there is no folder that can be written to.
    is_asked: bool  # If not, a short text gets one job.
    tag: str  # Ends the name of the work folder, so that it is not taken for a part of an input.

    @property
    def local_count(self) -> int:
        """How many threads may unpack inputs here."""
        return min(self.workers, usable_cores())

    def size_for(self, total: int | None, settings: Settings) -> int:
        """Return the size of a segment. `total` is that of the text, if it is known."""
        if settings.parser == "fast":
            usual = (
                min(_USUAL_SEGMENT, max(_SMALLEST_SEGMENT, total // _SEGMENTS)) if total else _USUAL_SEGMENT
            )
            even = -(-total // max(1, total // usual)) if total else usual
            return min(self.segment_size or even, _LARGEST_SEGMENT)
        if self.segment_size or total is None:
            return self.segment_size or min(settings.window, _STREAM_STANDALONE)
        rounds = max(1, -(-total // (self.workers * settings.window)))
        return min(settings.window, max(_SMALLEST_STANDALONE, -(-total // (self.workers * rounds))))

    def suits(self, settings: Settings) -> bool:
        """Tell whether there should be workers, if the text is long enough."""
        return self.is_asked or (settings.parser == "fast" and self.temp_dir is not None)


def planned(
    jobs: JobCount,
    executor: Executor | None,
    size: int | str | None,
    temp_dir: PathName | None,
    output: object,
) -> Jobs | None:
    """Check a user's choices. Return None for one job that reads the text once, from front to back."""
    count = None if jobs is None or jobs == "auto" else integer("jobs", jobs, 1)
    segment_size = None if size is None else integer("segment_size", as_size(size), 1)
    folder = None if temp_dir is None else os.path.abspath(os.fsdecode(temp_dir))
    if folder is not None and not _is_writable(folder):
        raise ValueError(f"the folder for temporary files, {folder}, is missing or cannot be written to")
    if executor is None and (jobs is None or (count == 1 and segment_size is None)):
        return None
    if executor is None:
        _refuse_import_by_worker()
    if count is None and executor is None:
        count = max(1, min(usable_cores(), usable_memory() // _PROCESS_MEMORY - 1))
    is_asked = jobs != "auto" or executor is not None or segment_size is not None
    folder = folder or _temporary_folder(executor, output)
    if folder is None and is_asked:
        raise ValueError("jobs need a folder for temporary files: name one by --temp-dir (temp_dir=)")
    return Jobs(count or _EXECUTOR_JOBS, executor, segment_size, folder, is_asked, os.urandom(8).hex())


def most_staged(folder: str) -> int:
    """Memory counts too, since the folder may lie in it."""
    return min(_MOST_STAGED, _free_bytes(folder) // 4, usable_memory() // 4)


def _refuse_import_by_worker() -> None:
    """A worker that is not forked imports the main script, which must not then convert in its turn."""
    module = sys.modules.get("multiprocessing")
    if module and getattr(module.current_process(), "_inheriting", False):
        sys.exit(1)  # The parent says why.


def _temporary_folder(executor: Executor | None, output: object) -> str | None:
    """Workers on other hosts can see the output's folder sooner than this host's temporary one."""
    folders = []
    with suppress(OSError):
        folders.append(tempfile.gettempdir())
    if isinstance(output, str | bytes | os.PathLike):
        beside = os.path.dirname(os.path.realpath(os.fsdecode(output)))
        is_local = executor is None or type(executor).__module__.startswith("concurrent.futures.")
        if _is_writable(beside) and not beside.startswith(("/dev", "/proc")):
            is_roomy = folders and _free_bytes(folders[0]) >= min(_ENOUGH_DISK, _free_bytes(beside))
            folders.insert(1 if is_local and is_roomy else 0, beside)
    return folders[0] if folders else None


def _is_writable(folder: str) -> bool:
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def _free_bytes(folder: str) -> int:
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return 0
