"""Runs the examples of the README and the reference pages, and follows the links between all pages."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, ROOT, code_blocks, needs_posix, printed_by, promised_output

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "spec/FORMAT.md"]


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_python_examples(page):
    examples = [code for language, code in code_blocks(page) if language == "python"]
    assert examples
    for code in examples:
        assert printed_by(code) == promised_output(code) != []


def printed_by_commands(page):
    ((_, code),) = code_blocks(page)
    script = f'batlz() {{ {shlex.join(COMMAND)} "$@"; }}\n{code}'
    return subprocess.run(["bash", "-ec", script], capture_output=True, check=True, timeout=120).stdout


@needs_posix
def test_input_examples():
    assert printed_by_commands("docs/inputs.md") == b"version 1.0\nan old line\n"


@needs_posix
def test_command_examples():
    printed = printed_by_commands("docs/command.md")
    assert b"two\nthree\n" in printed and b">chr1:5-8\nACGT\n" in printed and b"all.batlz: OK" in printed
    assert Path("restored/genome.fa").read_bytes() == b">chr1\nACGTAC\nGTACGT\n"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
