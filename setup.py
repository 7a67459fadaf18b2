"""Choose the dependencies, and compile the hot modules with mypyc.

BATLZ_COMPILE=0 installs plain Python, for debugging.
"""

import os
import platform
import re
import sys
from pathlib import Path

from setuptools import Extension, setup

DEPENDENCIES = [
    "inflate64>=1.0",
    # Later releases keep the ABI that compiled modules use. The floor is that of the mypy that builds them.
    "librt>=0.17",
    "mypy_extensions>=1.2",
    "numpy>=1.24",
    "tqdm>=4.60",
    "zlib-ng>=0.5",
    "zstandard>=0.22",
]

# Only the paper's parsers use it, so it is asked for only where it has a wheel.
SUFFIX_SORTER = (
    "pydivsufsort>=0.0.18; platform_python_implementation == 'CPython' and ("
    "sys_platform == 'darwin'"
    " or sys_platform == 'win32' and (platform_machine != 'ARM64' or python_version >= '3.11')"
    " or sys_platform == 'linux' and (platform_machine == 'x86_64' or platform_machine == 'aarch64'))"
)

# A module is compiled if it has a line such as "# compiled: core", which names its group. Each group is one
# shared library, inside which calls are direct. A program loads only the groups that it uses.
LIBRARIES = {
    "core": "batlz._core",
    "members": "batlz.conversion._members",
    "fast": "batlz.parse._fast",
    "paper": "batlz.parse._paper",
    "search": "batlz._search",
}


def dependencies() -> list[str]:
    """The sorter has no wheel for musl, as on Alpine. No marker tells C libraries apart, but a build can."""
    lacks_glibc = sys.platform == "linux" and platform.libc_ver()[0] != "glibc"
    return DEPENDENCIES if lacks_glibc else [*DEPENDENCIES, SUFFIX_SORTER]


def compiled_groups() -> list[tuple[list[str], str]]:
    groups: dict[str, list[str]] = {}
    for path in sorted(Path("batlz").rglob("*.py")):
        if mark := re.search(r"^# compiled: (\w+)$", path.read_text("utf-8"), re.MULTILINE):
            groups.setdefault(LIBRARIES[mark[1]], []).append(path.as_posix())
    return [(paths, library) for library, paths in groups.items()]


def extensions() -> list[Extension]:
    if os.environ.get("BATLZ_COMPILE") == "0":
        return []
    from mypyc.build import mypycify

    groups = compiled_groups()
    paths = [path for group, _ in groups for path in group]
    # The modules left uncompiled may import optional extras, which a build does not have.
    flags = ["--follow-imports=silent", "--ignore-missing-imports", "--no-warn-unused-configs"]
    modules: list[Extension] = mypycify([*flags, *paths], separate=groups, debug_level="0")
    if sys.platform == "linux":
        for module in modules:
            # Without this the C compiler may not inline one compiled function into another.
            module.extra_compile_args = [*module.extra_compile_args, "-fno-semantic-interposition"]
    return modules


setup(install_requires=dependencies(), ext_modules=extensions())
