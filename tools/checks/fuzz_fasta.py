"""Targets of the fuzzer for FASTA: unwrapping, an append in the middle of a record, and regions."""

from __future__ import annotations

import io
from functools import cache
from typing import Final
from zlib import crc32

import decode
import forge
from fuzz_files import read_everything

import batlz
from batlz.fasta.regions import parse_region
from batlz.fasta.unwrap import SPACES, Unwrapper
from batlz.format.codes.packing import Packer
from batlz.format.container import ContainerBuilder, Summary
from batlz.format.fasta.layout import LayoutBuilder
from batlz.format.tables.table import RECORDS, TableBuilder
from batlz.reading.open_file import open_blob
from batlz.settings import Options
from batlz.writing.encoder import Encoder

FASTA_SEEDS: Final = [
    b"\5;c\n>a b\nACGT\nAC\n\n>b\r\nAC \r\nA",
    b"\2\xef\xbb\xbf>a\nACGTACGTACGTACGTA" + b" " * 300 + b"\n\xef\xbb\xbf>\n",
]
REGION_SEEDS: Final = [b"a", b"a:1:2-1,0", b"{b:1-2}:0.001k-1M", b"{c}:-5", b":3"]


def fuzz_fasta(data: bytes) -> None:
    """The first byte gives the size of the pieces that are fed, and the rest is any text."""
    if len(data) < 2:
        return
    text = data[1:]
    blob = _unwrapped(text, len(text))
    assert _unwrapped(text, data[0] + 1) == blob
    decoded, description = decode.decode(blob)
    assert decoded == text
    reader = batlz.open(io.BytesIO(blob))
    reader.verify()
    for start in range(0, len(text), len(text) // 8 + 1):
        assert reader.read(start, data[0]) == text[start : start + data[0]]
    parsed, _ = decode.parsed_bytes(decode.Container(blob))
    for record in description["records"]:
        start, length = record["sequence"]
        lines = text[record["start"] : record["start"] + record["size"]].splitlines()
        assert parsed[start : start + length] == b"".join(lines[1:]).translate(None, SPACES)


def _unwrapped(text: bytes, step: int) -> bytes:
    """Return a file of a text that is unwrapped whether it looks like FASTA or not, and has no copies."""
    output = io.BytesIO()
    container, packer = ContainerBuilder(output.write), Packer(1)
    layout = LayoutBuilder(container.tree("layout"), packer)
    records = TableBuilder(RECORDS, container.tree("records"), container.tree("records.names"), packer)
    unwrapper = Unwrapper(layout, records, 0, 0)
    parsed = b"".join([unwrapper.feed(text[at : at + step]) for at in range(0, len(text), step)])
    parsed += unwrapper.finish()
    layout.flush()
    records.finish()
    for name, (leaf,) in forge.from_phrases([(0, 0, len(parsed))], parsed, 0).sections.items():
        container.tree(name).add(*leaf)
    container.finish(Summary(len(text), 0, 1, 1, crc32(text), True, "fast"))
    return output.getvalue()


def fuzz_append(data: bytes) -> None:
    """The first byte says where a text is cut. The writer takes the second part as an appender would."""
    text, cut = data[1:], data[0] if data else 0
    output = io.BytesIO()
    encoder = Encoder(output.write, Options(level=1, lines=True).checked())
    encoder.extend(open_blob(batlz.compress(text[:cut], level=1)))
    encoder.write(text[cut:])
    encoder.finish()
    assert read_everything(output.getvalue()) == decode.decode(output.getvalue())[0] == text


@cache
def _reference() -> batlz.Reader:
    text = b"".join(
        b">%s\nACGTACGTAC\nGT\n" % name for name in (b"a", b"a:1", b"b:1-2", b"{c}", b"", b"\xff")
    )
    return batlz.open(io.BytesIO(batlz.compress(text)))


def fuzz_region(data: bytes) -> None:
    fasta = _reference().fasta
    text = data.decode("utf-8", "surrogateescape")
    try:
        name, start, end = parse_region(text, fasta)
    except (KeyError, ValueError) as error:
        assert type(error) in (KeyError, ValueError)
        assert "region" in str(error) or "no FASTA record" in str(error)
    else:
        assert name in text
        assert start >= 0 and (end is None or end > start)
        assert fasta.fetch(region=text) == "ACGTACGTACGT"[start:end]
