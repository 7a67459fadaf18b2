#!/usr/bin/env python3
"""Run the tests of this checkout on other platforms, from a Linux machine.

    tools/checks/platforms.py FOLDER [PLATFORM...] [-- PYTEST ARGUMENT...]

    conda   compiled, on conda-forge's Python, zstandard and numpy
    wine    uncompiled, on the Python for Windows, under Wine
    3.10    compiled, on the oldest Python that batlz supports
    3.14    compiled, on the newest

With no platform it takes all four. The environments are made in FOLDER and used again by later runs, and
batlz is compiled again only when its source has changed. It needs micromamba, a C compiler, and for `wine`
a 64-bit Wine (Debian's wine and wine64).
"""

from __future__ import annotations

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

ROOT: Final = Path(__file__).resolve().parents[2]
_BUILD_FILES: Final = ("pyproject.toml", "setup.py", "README.md", "LICENSE")


def _source_files() -> list[Path]:
    package = [path for pattern in ("*.py", "py.typed") for path in (ROOT / "batlz").rglob(pattern)]
    return sorted([*package, *(ROOT / name for name in _BUILD_FILES)])


@contextmanager
def _clean_source() -> Iterator[Path]:
    """Yield a copy of the source, so that a build neither finds nor leaves the files of another."""
    with tempfile.TemporaryDirectory() as folder:
        for path in _source_files():
            copy = Path(folder, path.relative_to(ROOT))
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
        yield Path(folder)


class Platform:
    """A conda environment on Linux, into which pip compiles batlz and adds what conda has not brought."""

    programs: tuple[str, ...] = ("micromamba",)

    def __init__(self, folder: Path, *packages: str) -> None:
        self.folder = folder
        self.packages = packages

    def prepare(self) -> None:
        if not self._is_done("created", " ".join(self.packages)):
            self._create()
            self._mark_done("created", " ".join(self.packages))
        digest = hashlib.sha256(repr([path.read_bytes() for path in self._installed_files()]).encode())
        if not self._is_done("installed", digest.hexdigest()):
            print(f"Installing batlz into {self.folder}; this takes a few minutes.", file=sys.stderr)
            with _clean_source() as source:
                self.python("-m", "pip", "install", "--quiet", ".[test]", cwd=source).check_returncode()
            self._mark_done("installed", digest.hexdigest())

    def python(self, *arguments: str, cwd: Path = ROOT) -> subprocess.CompletedProcess[bytes]:
        return self._run(self.folder / "bin/python", arguments, cwd)

    def pytest(self, *arguments: str) -> subprocess.CompletedProcess[bytes]:
        # Not `python -m pytest`, which would import the uncompiled source in the checkout.
        return self._run(self.folder / "bin/pytest", arguments, ROOT)

    def _run(
        self, program: Path, arguments: tuple[str, ...], cwd: Path
    ) -> subprocess.CompletedProcess[bytes]:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        environment["PATH"] = f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        environment |= {
            "BATLZ_EXPECT_COMPILED": "1",
            "PYTHONNOUSERSITE": "1",
            "PIP_ROOT_USER_ACTION": "ignore",
        }
        return subprocess.run([program, *arguments], cwd=cwd, env=environment)

    def _create(self, *options: str) -> None:
        channel = ["--override-channels", "--channel", "conda-forge"]
        create = ["micromamba", "create", "--yes", "--quiet", "--prefix", str(self.folder), *channel]
        subprocess.run([*create, *options, *self.packages], check=True)

    def _installed_files(self) -> list[Path]:
        """The files whose change calls for a new install."""
        return [path for path in _source_files() if path.name not in ("README.md", "LICENSE")]

    def _is_done(self, step: str, version: str) -> bool:
        mark = self.folder / f".{step}"
        return mark.exists() and mark.read_text() == version

    def _mark_done(self, step: str, version: str) -> None:
        (self.folder / f".{step}").write_text(version)


class Wine(Platform):
    """The Python for Windows. It imports the checkout, and takes only the entry points from the install."""

    programs = ("micromamba", "wine")

    def python(self, *arguments: str, cwd: Path = ROOT) -> subprocess.CompletedProcess[bytes]:
        return self._wine(str(self.folder / "python.exe"), *arguments, cwd=cwd)

    def pytest(self, *arguments: str) -> subprocess.CompletedProcess[bytes]:
        return self.python("-m", "pytest", *arguments)

    def _wine(self, *command: str, cwd: Path = ROOT) -> subprocess.CompletedProcess[bytes]:
        environment = os.environ | {
            "WINEPREFIX": str(self.folder / "drives"),
            "WINEPATH": ";".join(_on_drive(self.folder / part) for part in ("", "Scripts", "Library/bin")),
            "WINEDEBUG": "-all",
            # No offer to download .NET and a browser. Microsoft's C library, since Wine's lacks parts of it.
            "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",
            "LC_ALL": "C.UTF-8",  # How Wine spells file names on Linux.
            "PYTHONPATH": _on_drive(ROOT),
            "PYTHONPYCACHEPREFIX": _on_drive(self.folder / "bytecode"),  # That of Linux holds other paths.
            "BATLZ_COMPILE": "0",
        }
        # Python cannot start under Wine with a file as its output, so the output goes through a pipe.
        with subprocess.Popen(
            ["wine", *command],
            cwd=cwd,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            assert process.stdout is not None
            for piece in iter(lambda: os.read(process.stdout.fileno(), 1 << 16), b""):
                sys.stdout.buffer.write(piece)
                sys.stdout.buffer.flush()
        return subprocess.CompletedProcess(command, process.returncode)

    def _create(self, *options: str) -> None:
        super()._create("--platform", "win-64", *options)
        # micromamba puts pip where Linux would look, in a `lib` that Windows cannot tell from `Lib`.
        shutil.rmtree(self.folder / "lib", ignore_errors=True)
        self._wine("winecfg", "-v", "win10").check_returncode()
        self.python("-m", "ensurepip").check_returncode()

    def _installed_files(self) -> list[Path]:
        return [ROOT / "pyproject.toml"]


def _on_drive(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


PLATFORMS: Final = {
    "conda": (Platform, "python=3.12", "pip", "numpy", "zstandard"),
    "wine": (Wine, "python=3.11"),
    "3.10": (Platform, "python=3.10", "pip"),
    "3.14": (Platform, "python=3.14", "python-gil", "pip"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="where the environments are kept")
    parser.add_argument("platforms", nargs="*", metavar="platform", help=", ".join(PLATFORMS))
    parser.add_argument("--python", action="store_true", help="give the arguments to Python, not to pytest")
    cut = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    args, passed_on = parser.parse_intermixed_args(sys.argv[1:cut]), sys.argv[cut + 1 :]

    chosen: dict[str, Platform] = {}
    for name in args.platforms or PLATFORMS:
        if name not in PLATFORMS:
            parser.error(f"unknown platform {name!r}: choose from {', '.join(PLATFORMS)}")
        kind, *packages = PLATFORMS[name]
        if missing := [program for program in kind.programs if not shutil.which(program)]:
            parser.error(f"{name} needs {' and '.join(missing)} on PATH")
        chosen[name] = kind(args.folder.resolve() / name, *packages)

    outcomes = {}
    for name, platform in chosen.items():
        start = time.monotonic()
        try:
            platform.prepare()
        except subprocess.CalledProcessError:
            outcome = "could not be set up"
        else:
            status = (platform.python if args.python else platform.pytest)(*passed_on).returncode
            outcome = f"failed with status {status}" if status else "passed"
        outcomes[name] = outcome, time.monotonic() - start
    for name, (outcome, seconds) in outcomes.items():
        print(f"{name}: {outcome} ({seconds:.0f} s)", file=sys.stderr)
    sys.exit(any(outcome != "passed" for outcome, _ in outcomes.values()))


if __name__ == "__main__":
    main()
