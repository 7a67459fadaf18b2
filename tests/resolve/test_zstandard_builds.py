"""A zstandard that is linked to the system's libzstd, as conda's is, has no calls for many frames."""

import random
from pathlib import Path

from support import edited, printed_by, prose

import batlz

WITHOUT_BATCH_CALLS = """
import zstandard

def without(kind, missing):
    class Reduced:
        def __init__(self, *args, **options):
            self._inner = kind(*args, **options)
        def __getattr__(self, name):
            return getattr(self._inner, "absent" if name == missing else name)
    return Reduced

zstandard.ZstdCompressor = without(zstandard.ZstdCompressor, "multi_compress_to_buffer")
zstandard.ZstdDecompressor = without(zstandard.ZstdDecompressor, "multi_decompress_to_buffer")
zstandard.backend_features = {"buffer_types"}
import batlz

text, blob = open("text", "rb").read(), open("a.batlz", "rb").read()
with batlz.open("a.batlz", cache_size=0) as reader:
    print(batlz.compress(text) == blob, reader[:] == text, b"".join(reader.lines) == text)
"""


def test_it_writes_the_same_bytes_and_reads_them():
    rng = random.Random(1)
    first = prose(rng, 600_000)
    text = first + edited(rng, first, 300)
    Path("text").write_bytes(text)
    Path("a.batlz").write_bytes(batlz.compress(text))
    assert printed_by(WITHOUT_BATCH_CALLS) == ["True True True"]
