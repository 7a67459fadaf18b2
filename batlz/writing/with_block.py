"""Whether `close` is being called because a `with` block has failed.

A wrapper such as TextIOWrapper closes its file alike when its block ends well and when it fails, and Python
does not tell the file which. Only the opcode that the caller's frame is running shows it, so
tests/writing/test_with_block.py must pass on each new Python.
"""

from __future__ import annotations

import sys
from opcode import opmap
from types import FrameType


def leaving_with_block() -> bool:
    """Tell whether an exception is on its way out of a `with` block, unlike in `except` or `finally`."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_code[frame.f_lasti] != opmap.get("WITH_EXCEPT_START"):
        frame = frame.f_back
    return frame is not None
