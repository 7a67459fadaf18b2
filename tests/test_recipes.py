"""Runs the examples under docs/pipelines.md. tools/checks/recipes.py runs those that need heavy libraries."""

import shutil
from importlib import metadata, util

import pytest
from recipes import make_samples, recipes_of, run
from support import needs_posix, needs_programs

# All that a DataLoader asks of a map-style dataset.
STAND_IN = """
import pickle, random

def DataLoader(dataset, batch_size, shuffle, num_workers, collate_fn):
    order = random.Random(1).sample(range(len(dataset)), len(dataset))
    workers = [pickle.loads(pickle.dumps(dataset)) for _ in range(num_workers)]
    for number, start in enumerate(range(0, len(order), batch_size)):
        yield collate_fn(workers[number % num_workers].__getitems__(order[start : start + batch_size]))
"""
LIGHT = {"The standard library": [], "pandas": [], "file(1)": [needs_posix, needs_programs("file")]}
RECIPES = [
    *(
        pytest.param(recipe, marks=[] if recipe.language == "python" else [needs_posix])
        for page in ("workers.md", "fsspec.md", "parallel.md")
        for recipe in recipes_of(page)
    ),
    *(
        pytest.param(each, marks=LIGHT[each.heading])
        for each in recipes_of("recipes.md")
        if each.heading in LIGHT
    ),
]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    make_samples(folder)
    return folder


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.heading)
def test_recipe(recipe, samples, tmp_path):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    if "torch" in recipe.code and not util.find_spec("torch"):
        (tmp_path / "torch/utils").mkdir(parents=True)
        (tmp_path / "torch/utils/data.py").write_text(STAND_IN)
    if "batlz://" in recipe.code and not metadata.entry_points(group="fsspec.specs", name="batlz"):
        # It runs from its source, so there is no entry point.
        recipe = recipe._replace(code=f"import batlz\n{recipe.code}")
    assert run(recipe, tmp_path) == recipe.promised != []
