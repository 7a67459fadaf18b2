"""Runs each code block of docs/pipelines.md."""

import os
import re
import shlex
from importlib import metadata, util
from pathlib import Path

import pytest
from server import Server
from support import ROOT, code_blocks, command, printed_by, promised_output

PAGE = (ROOT / "docs/pipelines.md").read_text()
BLOCKS = code_blocks("docs/pipelines.md")

# All that a DataLoader asks of a map-style dataset.
STAND_IN = """
import pickle, random

def DataLoader(dataset, batch_size, shuffle, num_workers, collate_fn):
    order = random.Random(1).sample(range(len(dataset)), len(dataset))
    workers = [pickle.loads(pickle.dumps(dataset)) for _ in range(num_workers)]
    for number, start in enumerate(range(0, len(order), batch_size)):
        yield collate_fn(workers[number % num_workers].__getitems__(order[start : start + batch_size]))
"""


def heading_of(block):
    return re.findall(r"^#+ (.*)", PAGE[: PAGE.index(block[1])], re.MULTILINE)[-1]


@pytest.mark.parametrize("block", BLOCKS[1:], ids=heading_of)
def test_recipe(block):
    language, code = block
    exec(BLOCKS[0][1], {})
    if language == "sh":
        for line in code.splitlines():
            program, *arguments = shlex.split(line)
            assert program == "batlz"
            command(*arguments)
        return

    assert language == "python"
    if "torch" in code and not util.find_spec("torch"):
        os.makedirs("torch/utils")
        Path("torch/utils/data.py").write_text(STAND_IN)
    if "batlz://" in code and not metadata.entry_points(group="fsspec.specs", name="batlz"):
        code = f"import batlz\n{code}"  # It runs from its source, so there is no entry point.
    with Server() as server:
        server.token = "Bearer TOKEN"
        url = server.put(Path("corpus.batlz").read_bytes())
        code = code.replace("https://example.com/corpus.batlz", url)
        assert "https://" not in code
        assert printed_by(code) == promised_output(code) != []
