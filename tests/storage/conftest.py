import pytest
from server import Server

from batlz.storage.remote import retries


@pytest.fixture
def server():
    with Server() as server:
        yield server


@pytest.fixture
def other():
    with Server() as server:
        yield server


@pytest.fixture(autouse=True)
def cheap_trips(monkeypatch):
    """So that files of some hundred kilobytes are fetched as large ones are."""
    monkeypatch.setenv("BATLZ_TRIP_BYTES", "32K")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The pauses between retries, which pass at once, on a clock of their own."""
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)

    monkeypatch.setattr(retries, "sleep", sleep)
    monkeypatch.setattr(retries, "monotonic", lambda: sum(pauses))
    return pauses
