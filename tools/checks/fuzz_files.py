"""Targets of the fuzzer for the reader: whole files, and single pages in sound files."""

from __future__ import annotations

import io
import itertools
import random
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Final
from zlib import crc32

import decode
import forge
import forge_pages

import batlz
from batlz.reading.open_file import open_blob
from batlz.reading.text_range import TextRange
from batlz.resolve.resolver import LONG_READ

_WHOLE: Final = 1 << 14  # A longer text is only sampled, since an input may honestly hold petabytes.
_FEW: Final = 4
_PREFIX: Final = b"Pages mean the same after this."
_PREFIX_FILE: Final = batlz.compress(_PREFIX)


def read_everything(blob: bytes) -> bytes | None:
    """Use a file in every way. Return its text if that is short and the file is sound, and otherwise None."""
    reader = batlz.open(io.BytesIO(blob))
    # A tiny cache tries eviction, but would have a page of many records decoded again for each of them.
    if len(blob) % 2 and reader.info["fasta_records"] <= _FEW:
        reader = batlz.open(io.BytesIO(blob), cache_size=2000)
    with suppress(batlz.BatlzError):
        assert isinstance(reader.metadata, dict)
    views: list[TextRange] = [reader]
    with suppress(batlz.BatlzError):
        for member in itertools.islice(reader.members.everything(), _FEW):
            views += [member] if member.kind == "file" else []
            reader.members.get(member.name)
    for view in views:
        for use in (_read_ranges, _read_lines, _read_fasta) if len(reader) <= _WHOLE else (_read_ranges,):
            with suppress(batlz.BatlzError):
                use(view)
    if len(reader) > _WHOLE:
        return None
    try:
        reader.verify()
    except batlz.CorruptFileError:
        # Members of one name are a wrong argument to a merge, whether they come from two files or one.
        with suppress(batlz.BatlzError, ValueError):
            if crc32(blob[-20:]) % 4 == 0:  # A merge is the slowest step.
                batlz.merge([io.BytesIO(blob)], io.BytesIO())
        return None
    text = batlz.decompress(blob)
    with suppress(batlz.UnsupportedFormatError):
        batlz.merge([io.BytesIO(_PREFIX_FILE), io.BytesIO(blob)], moved := io.BytesIO())
        assert batlz.decompress(moved.getvalue()) == _PREFIX + text
    lines = io.BytesIO(text).readlines()
    assert list(reader.lines) == lines and len(reader.lines) == len(lines)
    # Each look-up reads a whole block, so each input has its own few lines looked up.
    numbers = random.Random(crc32(blob)).sample(range(len(lines)), min(_FEW, len(lines)))
    assert [reader.lines[number] for number in numbers] == [lines[number] for number in numbers]
    return text


def _read_ranges(view: TextRange) -> None:
    for offset in 0, len(view) // 3, max(0, len(view) - 40):
        assert len(view.read(offset, 50)) == min(50, len(view) - offset)
        assert offset == len(view) or view.hops(offset) <= view.c
    assert len(view.read(len(view) // 2, LONG_READ)) == min(LONG_READ, len(view) - len(view) // 2)


def _read_lines(view: TextRange) -> None:
    count = len(view.lines)
    for number in {0, count // 2, count - 1} if count else ():
        view.lines[number]
        view.lines[number : number + 2]


def _read_fasta(view: TextRange) -> None:
    # A name index that lacks a name shows only in `verify`.
    with warnings.catch_warnings(), suppress(KeyError):
        warnings.simplefilter("ignore")
        for name in view.fasta.references[:_FEW]:
            view.fasta.fetch(name, 1, 50)


def _compare_readers(blob: bytes) -> None:
    """The library calls a file sound exactly if the standalone decoder does, and they find the same text."""
    ours = theirs = None
    with suppress(batlz.BatlzError):
        ours = read_everything(blob)
    with suppress(decode.Refused):
        theirs = decode.decode(blob, _WHOLE)[0]
    assert ours == theirs, (ours, theirs)


def _with_text_checksum(blob: bytes) -> bytes:
    start = int.from_bytes(blob[-20:-12], "little") + 32
    texts = set()
    with suppress(batlz.BatlzError):
        texts.add(batlz.decompress(blob, _WHOLE))
    with suppress(batlz.BatlzError):
        text = open_blob(blob).text
        if text.length <= _WHOLE:
            texts.add(b"".join(text.chunks(0, text.length)))
    assert len(texts) <= 1, "a short read and a long one disagree"
    checksum = crc32(texts.pop()).to_bytes(4, "little") if texts else blob[start : start + 4]
    return (
        blob if blob.startswith(checksum, start) else forge.mend(blob[:start] + checksum + blob[start + 4 :])
    )


def fuzz_file(data: bytes) -> None:
    """The input is a file, whose checksums are mended."""
    _compare_readers(_with_text_checksum(forge.mend(data)))


def fuzz_page(data: bytes) -> None:
    """The first byte picks a page of a sound file, and the rest replaces it. So a page may change size."""
    if len(data) > 1:
        parts, name, index = seed_pages()[data[0] % len(seed_pages())]
        leaves = list(parts.sections[name])
        leaves[index] = leaves[index]._replace(data=data[1:])
        _compare_readers(_with_text_checksum(parts.replacing({name: leaves}).assemble()))


@cache
def seed_files() -> list[bytes]:
    rng = random.Random(1)
    words = b" ".join(rng.choices([b"to", b"be", b"or", b"not\n", b"that is"], k=60))
    merged = io.BytesIO()
    batlz.merge([io.BytesIO(forge.every_section(None, "lz")), io.BytesIO(batlz.compress(words))], merged)
    plain = batlz.compress(words, 2, "greedier")
    files = [
        forge.every_section(),
        merged.getvalue(),
        plain,
        forge.short_records(),
        forge.long_fasta(256),
        forge.long_fasta(1 << 34),
    ]
    forged = [forge_pages.every_page(kinds) for kinds in ([0], [1], [2], [1, 0, 2], [2, 1])]
    forged += [forge_pages.vast_file(kind) for kind in range(3)]
    return [*files, batlz.compress(words * 3, level=9), *(parts.assemble() for parts in forged)]


@cache
def seed_pages() -> list[tuple[forge.Parts, str, int]]:
    """A page that several files share is taken once."""
    pages = {
        (name, leaf): (parts, name, index)
        for parts in map(forge.take_apart, seed_files())
        for name, leaves in parts.sections.items()
        for index, leaf in enumerate(leaves)
    }
    assert len(pages) <= 256
    return list(pages.values())


def page_seeds() -> Iterator[bytes]:
    """Each page as it is and with its frame unpacked, since few changes to a frame get past zstd."""
    for number, (parts, name, index) in enumerate(seed_pages()):
        page = parts.sections[name][index].data
        yield bytes([number]) + page
        head, found, frame = page.partition(b"\1\x28\xb5\x2f\xfd")
        if found:
            yield bytes([number]) + head + b"\0" + decode.Cursor(found + frame).packed()
