"""A file that is too large to arrive whole when it is opened, at the price of a trip that conftest sets."""

import random

import batlz

TEXT = random.Random(1).randbytes(600_000)
BLOB = batlz.compress(TEXT)


def check(url, **options):
    with batlz.open(url, storage_options=options) as reader:
        for offset in (5, 150_000, 300_000, 450_000, 599_990):
            assert reader.read(offset, 9) == TEXT[offset : offset + 9]
