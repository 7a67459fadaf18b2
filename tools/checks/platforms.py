#!/usr/bin/env python3
"""Run the tests of this checkout on other platforms, from a Linux machine.

    tools/checks/platforms.py FOLDER [PLATFORM...] [-- PYTEST ARGUMENT...]

    conda   conda-forge's Python, zstandard and numpy
    wine    the Python for Windows, under Wine
    3.10    the oldest Python that batlz supports
    3.14    the newest

With no platform it takes all four. The environments are made in FOLDER and used again by later runs, and
batlz is compiled for each whenever its source has changed. It needs micromamba, a C compiler, and for `wine`
a 64-bit Wine (Debian's wine and wine64).
"""

from __future__ import annotations

import argparse
import hashlib
import os
import shlex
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
_WINDOWS_PYTHON: Final = "3.11"
# The time of day ticks 64 times a second on Windows, and far more often under Wine. Dask, as it starts, reads
# it until it gets one value five times. A staticmethod, like a built-in, can be kept in a class.
_WINDOWS_CLOCK: Final = """\
import time

time.time = staticmethod(lambda read=time.time: int(read() * 64) / 64)
"""
# Wine 8 lacks this library, which the tests of S3 and TLS need. An older call does the same.
_RANDOM_LIBRARY: Final = "LIBRARY bcryptprimitives\nEXPORTS ProcessPrng = advapi32.SystemFunction036\n"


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


def _environment() -> dict[str, str]:
    """Without bytecode, each of the tests' many processes would take seconds to import numpy."""
    unwanted = "PYTHONPATH", "PYTHONDONTWRITEBYTECODE"
    kept = {name: value for name, value in os.environ.items() if name not in unwanted}
    return kept | {"BATLZ_EXPECT_COMPILED": "1", "PYTHONNOUSERSITE": "1"}


def _is_done(folder: Path, step: str, version: str) -> bool:
    mark = folder / f".{step}"
    return mark.exists() and mark.read_text() == version


def _mark_done(folder: Path, step: str, version: str) -> None:
    (folder / f".{step}").write_text(version)


def _create_environment(folder: Path, *arguments: str) -> bool:
    """Tell whether it is new."""
    if _is_done(folder, "created", " ".join(arguments)):
        return False
    shutil.rmtree(folder, ignore_errors=True)
    channel = ["--override-channels", "--channel", "conda-forge"]
    create = ["micromamba", "create", "--yes", "--quiet", "--prefix", str(folder), *channel]
    subprocess.run([*create, *arguments], check=True)
    _mark_done(folder, "created", " ".join(arguments))
    return True


class Platform:
    """A conda environment on Linux. uv compiles batlz into it, and adds what conda has not brought."""

    programs: tuple[str, ...] = ("micromamba",)

    def __init__(self, folder: Path, *packages: str) -> None:
        self.folder = folder
        self.packages = packages

    def prepare(self) -> None:
        self._create()
        code = [path.read_bytes() for path in _source_files() if path.name != "README.md"]
        digest = hashlib.sha256(repr(code).encode())
        if not _is_done(self.folder, "installed", digest.hexdigest()):
            print(f"Installing batlz into {self.folder}.", file=sys.stderr)
            with _clean_source() as source:
                self._install(source)
            _mark_done(self.folder, "installed", digest.hexdigest())

    def python(self, *arguments: str) -> int:
        return self._run("python", *arguments)

    def pytest(self, *arguments: str) -> int:
        # Not `python -m pytest`, which would import the uncompiled source in the checkout.
        return self._run("pytest", *arguments)

    def _run(self, program: str, *arguments: str) -> int:
        environment = _environment()
        environment["PATH"] = f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"
        return subprocess.call([self.folder / "bin" / program, *arguments], cwd=ROOT, env=environment)

    def _create(self) -> None:
        _create_environment(self.folder, *self.packages)

    def _install(self, source: Path) -> None:
        python = ["--python", str(self.folder / "bin/python")]
        self._uv("build", "--wheel", *python, source=source)
        self._install_wheel(source, *python)

    def _install_wheel(self, source: Path, *options: str) -> None:
        (wheel,) = source.glob("dist/*.whl")
        self._uv("pip", "install", *options, "--reinstall-package", "batlz", f"{wheel}[test]", source=source)

    def _uv(self, *arguments: str, source: Path, **variables: str) -> None:
        """Unlike pip, uv can choose packages for another system. Under Wine, pip takes many minutes."""
        tools = self.folder.with_name("uv")
        _create_environment(tools, "uv")
        command = [str(tools / "bin/uv"), "--quiet", *arguments]
        subprocess.run(command, cwd=source, env=os.environ | variables, check=True)


class Wine(Platform):
    """The Python for Windows. batlz is compiled for it on Linux, by MinGW."""

    programs = ("micromamba", "wine")

    def python(self, *arguments: str) -> int:
        return self._wine(str(self.folder / "python.exe"), *arguments)

    def pytest(self, *arguments: str) -> int:
        return self.python("-P", "-m", "pytest", *arguments)

    def _wine(self, *command: str) -> int:
        environment = _environment() | {
            "WINEPREFIX": str(self.folder / "drives"),
            "WINEPATH": ";".join(_on_drive(self.folder / part) for part in ("", "Library/bin")),
            "WINEDEBUG": "-all",
            # No offer to download .NET and a browser. Microsoft's C library, since Wine's lacks parts of it.
            "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",
            "LC_ALL": "C.UTF-8",  # How Wine spells file names on Linux.
            "PYTHONPYCACHEPREFIX": _on_drive(self.folder / "bytecode"),  # That of Linux holds other paths.
        }
        # Python cannot start under Wine with a file as its output, so the output goes through a pipe.
        with subprocess.Popen(
            ["wine", *command],
            cwd=ROOT,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            assert process.stdout is not None
            while piece := os.read(process.stdout.fileno(), 1 << 16):
                sys.stdout.buffer.write(piece)
                sys.stdout.buffer.flush()
        return process.returncode

    def _create(self) -> None:
        if _create_environment(self.folder, "--platform", "win-64", *self.packages):
            # micromamba puts pip where Linux would look, in a `lib` that Windows cannot tell from `Lib`.
            shutil.rmtree(self.folder / "lib", ignore_errors=True)
            self._wine("winecfg", "-v", "win10")

    def _install(self, source: Path) -> None:
        tools = self.folder.with_name("windows-compiler")
        _create_environment(tools, f"python={_WINDOWS_PYTHON}", "gcc_impl_win-64")
        python = ["--python", str(tools / "bin/python")]
        gcc, headers = tools / "bin/x86_64-w64-mingw32-gcc", self.folder / "include"
        version = _WINDOWS_PYTHON.replace(".", "")
        # The first headers win, and the last options. Optimizing would take longer than it saves the tests.
        compiler = _script(source / "compile", gcc, f"-I{headers}", "-DMS_WIN64", "$@", "-O0", "-w")
        library = self.folder / f"python{version}.dll"
        linker = _script(source / "link", gcc, "-shared", "-static", "$@", library)
        # mypyc decides each test of sys.platform as it compiles.
        (source / "mypy.ini").write_text("[mypy]\nplatform = win32\n")
        self._uv(
            *("build", "--wheel", *python, "--config-setting=--build-option=--plat-name=win_amd64"),
            source=source,
            CC=compiler,
            LDSHARED=linker,
            SETUPTOOLS_EXT_SUFFIX=f".cp{version}-win_amd64.pyd",
        )
        system = ["--python-platform", "x86_64-pc-windows-msvc"]
        packages = self.folder / "Lib/site-packages"
        self._install_wheel(source, *python, *system, "--target", str(packages))
        (packages / "sitecustomize.py").write_text(_WINDOWS_CLOCK)
        (exports := source / "exports.def").write_text(_RANDOM_LIBRARY)
        subprocess.run([gcc, "-shared", exports, "-o", self.folder / "bcryptprimitives.dll"], check=True)


def _script(path: Path, *command: str | Path) -> str:
    """Write a script that runs a command, with its own arguments in place of "$@"."""
    words = ['"$@"' if word == "$@" else shlex.quote(str(word)) for word in command]
    path.write_text(f"#!/bin/sh\nexec {' '.join(words)}\n")
    path.chmod(0o755)
    return str(path)


def _on_drive(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


PLATFORMS: Final = {
    "conda": (Platform, "python=3.12", "numpy", "zstandard"),
    "wine": (Wine, f"python={_WINDOWS_PYTHON}"),
    "3.10": (Platform, "python=3.10"),
    "3.14": (Platform, "python=3.14", "python-gil"),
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
            status = (platform.python if args.python else platform.pytest)(*passed_on)
            outcome = f"failed with status {status}" if status else "passed"
        outcomes[name] = outcome, time.monotonic() - start
    for name, (outcome, seconds) in outcomes.items():
        print(f"{name}: {outcome} ({seconds:.0f} s)", file=sys.stderr)
    sys.exit(any(outcome != "passed" for outcome, _ in outcomes.values()))


if __name__ == "__main__":
    main()
