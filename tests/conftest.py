import os
from importlib.util import find_spec
from zlib import crc32

import pytest
from hypothesis import HealthCheck, settings

import batlz

# The quick profile is seeded. HYPOTHESIS_PROFILE=long searches afresh.
settings.register_profile(
    "quick",
    max_examples=60 if batlz.COMPILED else 10,  # Plain Python is tens of times slower.
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=3000, derandomize=False)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))

_LONGEST_ID = 100  # In characters. Windows refuses a test's name as an environment variable above 32,767.


def pytest_make_parametrize_id(val):
    if isinstance(val, bytes | str) and len(val) > _LONGEST_ID:
        return f"{len(val)}-long-{crc32(ascii(val).encode()):08x}"
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """Where pydivsufsort is not installed, as on Alpine, a test ends when it comes to the paper's parsers."""
    try:
        return (yield)
    except ImportError as error:
        if error.name == "pydivsufsort" and find_spec("pydivsufsort") is None:
            pytest.skip("needs pydivsufsort")
        raise


@pytest.fixture(autouse=True)
def in_temporary_folder(tmp_path, monkeypatch):
    """Tests use relative paths, and a child Python must not find the uncompiled source in its folder."""
    monkeypatch.chdir(tmp_path)
