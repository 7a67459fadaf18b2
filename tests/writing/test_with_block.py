import asyncio
from contextlib import ExitStack, closing, suppress

import pytest

from batlz.writing.with_block import leaving_with_block


class Probe:
    def close(self):
        self.leaving = leaving_with_block()


def failing_block(probe):
    with closing(probe):
        raise KeyError


def failing_stack(probe):
    with ExitStack() as stack:
        stack.callback(probe.close)
        raise KeyError


def failing_coroutine(probe):
    async def work():
        failing_block(probe)

    asyncio.run(work())


def sound_block(probe):
    with closing(probe):
        pass


def in_except(probe):
    try:
        raise KeyError
    except KeyError:
        sound_block(probe)


def in_finally(probe):
    try:
        raise KeyError
    finally:
        probe.close()


@pytest.mark.parametrize(
    "caller", [failing_block, failing_stack, failing_coroutine, sound_block, in_except, in_finally]
)
def test_only_a_failing_block_counts(caller):
    probe = Probe()
    with suppress(KeyError):
        caller(probe)
    assert probe.leaving == caller.__name__.startswith("failing")
