#!/usr/bin/env python3
"""Fuzz the reader, FASTA unwrapping and the region parser.

    tools/checks/fuzz.py run TARGET CORPUS       needs atheris, and the uncompiled source for coverage
    tools/checks/fuzz.py replay TARGET CORPUS    for the compiled build, where 64-bit overflow shows

A target raises nothing unless it has found a fault.
"""

from __future__ import annotations

import argparse
import io
import itertools
import random
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Final, NamedTuple
from zlib import crc32

sys.path.append(str(Path(__file__).resolve().parent.parent))  # The standalone decoder lies one folder up.

import decode
import forge
import forge_pages

import batlz
from batlz.fasta.regions import parse_region
from batlz.fasta.unwrap import SPACES, Unwrapper
from batlz.format.codes.packing import Packer
from batlz.format.container import SECTIONS, ContainerBuilder, Summary
from batlz.format.fasta.layout import LayoutBuilder
from batlz.format.tables.table import RECORDS, TableBuilder
from batlz.reading.open_file import open_blob
from batlz.reading.text_range import TextRange
from batlz.resolve.resolver import LONG_READ
from batlz.settings import Options
from batlz.writing.encoder import Encoder

_WHOLE: Final = 1 << 14  # A longer text is only sampled, since an input may honestly hold petabytes.
_FEW: Final = 4
_EDGES: Final = [2**bits + step for bits in (7, 16, 24, 31, 32, 55, 56, 62, 63) for step in (-1, 0, 1)]
_PREFIX: Final = b"Pages mean the same after this."
_PREFIX_FILE: Final = batlz.compress(_PREFIX)


# The reader


def read_everything(blob: bytes) -> bytes | None:
    """Use a file in every way. Return its text if that is short and the file is sound, and otherwise None."""
    reader = batlz.open(io.BytesIO(blob), cache_size=2000 if len(blob) % 2 else 1 << 20)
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
        parts, name, index = _pages()[data[0] % len(_pages())]
        leaves = list(parts.sections[name])
        leaves[index] = leaves[index]._replace(data=data[1:])
        _compare_readers(_with_text_checksum(parts.replacing({name: leaves}).assemble()))


@cache
def _files() -> list[bytes]:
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
def _pages() -> list[tuple[forge.Parts, str, int]]:
    """A page that several files share is taken once."""
    pages = {
        (name, leaf): (parts, name, index)
        for parts in map(forge.take_apart, _files())
        for name, leaves in parts.sections.items()
        for index, leaf in enumerate(leaves)
    }
    assert len(pages) <= 256
    return list(pages.values())


def _page_seeds() -> Iterator[bytes]:
    """Each page as it is and with its frame unpacked, since few changes to a frame get past zstd."""
    for number, (parts, name, index) in enumerate(_pages()):
        page = parts.sections[name][index].data
        yield bytes([number]) + page
        head, found, frame = page.partition(b"\1\x28\xb5\x2f\xfd")
        if found:
            yield bytes([number]) + head + b"\0" + decode.Cursor(found + frame).packed()


# FASTA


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


# Regions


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


class Target(NamedTuple):
    test: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


_FASTA_SEEDS: Final = [
    b"\5;c\n>a b\nACGT\nAC\n\n>b\r\nAC \r\nA",
    b"\2\xef\xbb\xbf>a\nACGTACGTACGTACGTA" + b" " * 300 + b"\n\xef\xbb\xbf>\n",
]
TARGETS: Final = {
    "file": Target(fuzz_file, _files),
    "page": Target(fuzz_page, lambda: list(_page_seeds())),
    "fasta": Target(fuzz_fasta, lambda: _FASTA_SEEDS),
    "append": Target(fuzz_append, lambda: _FASTA_SEEDS),
    "region": Target(fuzz_region, lambda: [b"a", b"a:1:2-1,0", b"{b:1-2}:0.001k-1M", b"{c}:-5", b":3"]),
}


def run(target: Target, corpus: Path, seconds: int) -> None:
    import atheris  # type: ignore[import-untyped]

    if batlz.COMPILED:
        sys.exit("atheris cannot see inside the compiled build: put the source first on PYTHONPATH")
    for number, seed in enumerate(target.seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
        target.test(seed)  # batlz imports modules on first use, and they must be there to be instrumented.
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in ("batlz", "decode"):
            for owner in [module, *(item for item in vars(module).values() if isinstance(item, type))]:
                for member in vars(owner).values():
                    if getattr(member, "__module__", None) == name and hasattr(member, "__code__"):
                        atheris.instrument_func(member)
    limits = [f"-max_total_time={seconds}", "-max_len=4096", "-timeout=30", "-rss_limit_mb=1024"]
    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}/", *limits], target.test)
    atheris.Fuzz()


def changed(data: bytes, rng: random.Random) -> bytes:
    """Make a change or a few: to bits or a byte, or a number at the edge of a limit or of a machine word."""
    result, at, edge = bytearray(data), rng.randrange(len(data)), rng.choice(_EDGES)
    kind = rng.randrange(6)
    if kind == 0:
        result[at] = rng.choice([0, 1, 2, 10, 62, 223, 255, data[at] ^ 1, rng.randrange(256)])
    elif kind == 1:
        result[at : at + 8] = edge.to_bytes(8, "little")
    elif kind == 2:
        result[at] ^= 1 << rng.randrange(8)
    elif kind == 3:
        result[at] ^= 3 << rng.randrange(7)  # This can move a number of an Elias-Fano sequence.
    elif kind == 4:
        result[at : at + rng.randrange(3)] = rng.randbytes(rng.randint(1, 2))
    else:
        # The stream that holds the number grows, and its size is one of the page's first bytes.
        result[at : at + 1] = forge.varints(min(edge, 2**63 - 1))
        size = rng.randrange(min(len(data), 11))
        result[size] = (result[size] + len(result) - len(data)) % 256
    return changed(bytes(result), rng) if rng.random() < 0.3 else bytes(result)


def replay(target: Target, corpus: Path, changes: int, seed: int, section: str | None) -> None:
    """Try the seeds, the corpus, and then random changes to them. A failing input is kept in the corpus."""
    inputs = [*target.seeds(), *filter(None, (file.read_bytes() for file in sorted(corpus.iterdir())))]
    if section:
        inputs = [data for data in inputs if _pages()[data[0] % len(_pages())][1] == section]
    rng = random.Random(seed)
    failures = 0
    others = (changed(rng.choice(inputs), rng) for _ in range(changes))
    for count, data in enumerate(itertools.chain(inputs, others), 1):
        try:
            target.test(data)
        except Exception:
            (path := corpus / f"crash-{crc32(data):08x}").write_bytes(data)
            print(f"{path} fails:\n{traceback.format_exc()}", file=sys.stderr)
            failures += 1
        if count % 50_000 == 0:
            print(f"{count} tried", file=sys.stderr)
    build = "compiled" if batlz.COMPILED else "uncompiled"
    print(f"{failures} of {len(inputs)} inputs and {changes} changes to them fail on the {build} build")
    sys.exit(bool(failures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("action", choices=["run", "replay"])
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("corpus", type=Path, help="a folder of inputs, which `run` adds to")
    parser.add_argument("--seconds", type=int, default=60, help="how long to run (60)")
    parser.add_argument("--changes", type=int, default=0, help="how many changed inputs to replay too (0)")
    parser.add_argument("--seed", type=int, default=1, help="for those changes (1)")
    parser.add_argument("--section", choices=SECTIONS, help="replay only pages of this section")
    args = parser.parse_args()
    if args.section and (args.action, args.target) != ("replay", "page"):
        parser.error("--section goes with `replay page`")
    args.corpus.mkdir(parents=True, exist_ok=True)
    if args.action == "run":
        run(TARGETS[args.target], args.corpus, args.seconds)
    else:
        replay(TARGETS[args.target], args.corpus, args.changes, args.seed, args.section)


if __name__ == "__main__":
    main()
