"""Run the examples of the manual's pages on other programs, offline, against the real libraries.

    pip install ".[recipes]" && python tools/checks/recipes.py [HEADING...]

A comment after a `print` or a command is what it must print. The system must have file(1) and FUSE.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = ["recipes.md", "mount.md"]
OFFLINE = {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1"}


class Recipe(NamedTuple):
    heading: str
    language: str
    code: str

    @property
    def promised(self) -> list[str]:
        return re.findall(r"\S  # (.*)", self.code.replace("  # noqa", ""))


def recipes_of(page: str) -> list[Recipe]:
    found, heading = [], ""
    pattern = r"^#+ ([^\n]*)|^```(\w*)\n(.*?)^```$"
    for title, language, code in re.findall(
        pattern, (DOCS / page).read_text("utf-8"), re.DOTALL | re.MULTILINE
    ):
        heading = title or heading
        if code:
            found.append(Recipe(heading, language, code))
    return found


def run(recipe: Recipe, folder: Path) -> list[str]:
    """Run it as a script of its own, and return the lines that it printed."""
    script = folder / "example"
    script.write_text(recipe.code, "utf-8")
    program = {"python": [sys.executable], "sh": ["bash", "-e"]}[recipe.language]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | OFFLINE | {"PATH": path, "HF_HOME": str(folder / "cache")}
    done = subprocess.run(
        [*program, script], cwd=folder, env=environment, capture_output=True, text=True, timeout=900
    )
    if done.returncode:
        raise RuntimeError(f"exit status {done.returncode}\n{done.stderr}")
    return done.stdout.splitlines()


def make_samples(folder: Path) -> None:
    run(recipes_of("pipelines.md")[0], folder)


def main() -> int:
    recipes = [recipe for page in PAGES for recipe in recipes_of(page)]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("headings", metavar="HEADING", nargs="*", help="run only these, such as polars")
    headings = parser.parse_args().headings
    if unknown := set(headings) - {recipe.heading for recipe in recipes}:
        parser.error(f"no example has the heading {min(unknown)!r}")
    failures = 0
    with tempfile.TemporaryDirectory() as work:
        samples = Path(work, "samples")
        samples.mkdir()
        make_samples(samples)
        for number, recipe in enumerate(recipes):
            if headings and recipe.heading not in headings:
                continue
            try:
                printed = run(recipe, shutil.copytree(samples, Path(work, str(number))))
                fault = (
                    "" if printed == recipe.promised != [] else f"printed {printed}, not {recipe.promised}"
                )
            except (RuntimeError, subprocess.TimeoutExpired) as error:
                fault = str(error)
            failures += bool(fault)
            print(f"{recipe.heading}: {f'FAILED: {fault}' if fault else 'ok'}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
