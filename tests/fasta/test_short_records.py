"""Runs of short records, which get record pages."""

import gzip
import io
import random
from pathlib import Path

import decode
import forge
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, check_reads, store

import batlz

AMINO_ACIDS = b"ACDEFGHIKLMNPQRSTVWY"


def letters(rng, least, most, alphabet=b"ACGT"):
    return bytes(rng.choices(alphabet, k=rng.randint(least, most)))


def written(title, sequence, width=0, end=b"\n", spaced=False):
    step = width or 10**6
    lines = [sequence[at : at + step] for at in range(0, len(sequence), step)] or [b""]
    return end.join([b">" + title, *lines, b""]) + end * spaced


def record_pages(blob):
    return [leaf.span for leaf in forge.take_apart(blob).sections["records"] if leaf.data[0] == 0]


def check(blob, text):
    """Compare with the standalone decoder, and with the same text read by the plain unwrapper."""
    assert decode.decode(blob)[0] == text
    with batlz.open(io.BytesIO(blob)) as reader:
        reader.verify()
        check_reads(reader, text)
        plain = batlz.open(io.BytesIO(batlz.compress(text, fasta=False))).fasta
        assert (reader.fasta.references, reader.fasta.lengths) == (plain.references, plain.lengths)
        for name in plain.references[:: len(plain) // 50 + 1]:
            assert (reader.fasta[name], reader.fasta.header(name)) == (plain[name], plain.header(name))


KINDS = {
    "counting": lambda rng, n: written(b"seq%d" % n, letters(rng, 8, 30)),
    "constant": lambda rng, n: written(b"r%d" % n, b"ACGT"),
    "padded": lambda rng, n: written(b"t%08d_x%d" % (n, 9000 // (n + 1)), letters(rng, 18, 26), end=b"\r\n"),
    "spaced": lambda rng, n: written(b"s%d" % n, letters(rng, 0, 30, b"acgt"), spaced=True),
    "reads": lambda rng, n: written(
        b"M1:45:HXY:1:%d:%d 1:N" % (rng.randrange(30000), 7 * n), letters(rng, 36, 36)
    ),
    "hashes": lambda rng, n: written(b"%016x" % rng.getrandbits(64), letters(rng, 20, 24)),
    "proteins": lambda rng, n: written(
        b"WP_%09d.1 a protein" % (977 * n), letters(rng, 9, 130, AMINO_ACIDS), 60
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_short_records_are_no_larger_than_with_gzip(kind):
    rng = random.Random(1)
    text = b"".join(KINDS[kind](rng, number) for number in range(6000))
    blob = batlz.compress(text)
    assert len(blob) <= len(gzip.compress(text, 6)) and sum(record_pages(blob)) == 5999
    check(blob, text)


ODD_TITLES = [b"", b" \tname", b"0", b"00 007", b"9" * 40, b"1." * 12, b"a>b", b"\xff\0\x0b5", b"x" * 5000]
ODD_TEXTS = [
    b">\n",
    b">a\nAC GT\n",
    b">a\rAC\r",
    b"\n\n",
    b";note\n",
    b"\xef\xbb\xbf>b\nA\n",
    b"ACG",
    b">a\nA\nACGT\n",
]


@pytest.mark.filterwarnings("ignore:the name")
@given(st.integers(0, 2**32))
def test_any_mixture_of_forms_comes_back(seed):
    rng = random.Random(seed)
    parts = [written(b"first", b"ACGT" * 500)]
    for _ in range(rng.randint(1, 4)):
        form = rng.choice([0, 1, 7]), rng.choice([b"\n", b"\r\n"]), rng.random() < 0.3
        for _ in range(rng.choice([1, 64, 65, 150])):
            title = (
                rng.choice(ODD_TITLES)
                if rng.random() < 0.03
                else b"n%d" % rng.randrange(10 ** rng.randint(1, 19))
            )
            parts.append(written(title, letters(rng, 0, 21, b"ACGTacgt*"), *form))
        parts += rng.choices(ODD_TEXTS, k=rng.randrange(2))
    text = b"".join(parts)
    check(batlz.compress(text), text)


def test_how_the_text_is_split_changes_nothing():
    rng = random.Random(1)
    records = [written(b"r%d" % n, letters(rng, 0, 9000 if n % 3001 == 0 else 200), 60) for n in range(18000)]
    text, output = b"".join(records), io.BytesIO()
    with batlz.open(output, "w") as writer:
        for record in records:
            writer.write(record)
    assert output.getvalue() == batlz.compress(text) and len(record_pages(output.getvalue())) > 8
    assert batlz.decompress(output.getvalue()) == text


def test_append_merge_and_recompress_keep_record_pages():
    rng = random.Random(1)
    first, second = (
        b"".join(written(b"%c%d" % (c, n), letters(rng, 5, 9)) for n in range(300)) for c in b"ab"
    )
    store(first[:-3])
    with batlz.open("a.batlz", "a") as writer:
        writer.write(first[-3:] + second)
    batlz.merge([io.BytesIO(batlz.compress(text)) for text in (first, second)], "b.batlz")
    batlz.recompress("b.batlz", "c.batlz")
    for name, pages in ("a", [299, 299]), ("b", [299, 299]), ("c", [599]):
        blob = Path(f"{name}.batlz").read_bytes()
        assert record_pages(blob) == pages
        check(blob, first + second)
        assert batlz.open(f"{name}.batlz").fasta["a299"].encode() == first.split()[-1]


def test_members_have_their_own_records():
    with batlz.open("a.batlz", "w") as writer:
        for member, bases in ("one", b"AC"), ("two", b"GGT"):
            writer.add(member, b"".join(written(b"r%d" % number, bases) for number in range(100)))
    with batlz.open("a.batlz") as reader:
        assert (reader.members["one"].fasta["r7"], reader.fasta["r7@two"], reader.hops(1)) == ("AC", "GGT", 0)


def test_the_golden_file_has_record_pages():
    assert record_pages((ROOT / "tests/golden/valid/record-pages.batlz").read_bytes()) == [70, 70, 69]


def page(count=2, width=0, form=0, differences=1, lengths=(2, 2), templates=b"r\n\1\r" * 2, column=(2, 2)):
    packed = forge.streams(forge.varints(*lengths), templates, forge.varints(*column), *[b""] * 7)
    return forge.varints(0, count, width, form) + bytes([differences]) + packed


def forged(layout, reference=b"\0\0"):
    parts = forge.take_apart(batlz.compress(b"ACGT", fasta=False))
    text = b">r1\nAC\n>r2\nGT\n"
    sections = forge.table("records", [forge.Row(name, b"", [0, 0, 0, 0]) for name in (b"r1", b"r2")])
    sections |= {"layout": [forge.Leaf(layout, len(text), 4)], "records": [forge.Leaf(reference, 2)]}
    return parts.claiming(length=len(text), checksum=forge.crc32(text)).replacing(sections).assemble()


IMPOSSIBLE = {
    "no records": (page(count=0),),
    "more records than templates": (page(count=3),),
    "an unknown form": (page(form=4),),
    "other line ends than the span has": (page(form=1),),
    "more lines than the span has": (page(width=1),),
    "a vast length": (page(lengths=(2**62, 2)),),
    "a negative number": (page(column=(2, 5)),),
    "a vast number": (page(differences=0, column=(1, 10**18)),),
    "no digits": (page(templates=b"r\n\0\r" * 2),),
    "a number left over": (page(column=(2, 2, 2)),),
    "rows from the middle of a page": (page(), b"\0\7"),
    "rows from past the text": (page(), b"\0\77"),
    "rows from a page of entries": (forge.layout_leaf([(0, 2, 2, b">r1\n\n")]).data,),
}


def test_a_forged_page_is_read_as_the_specification_says():
    check(forged(page()), b">r1\nAC\n>r2\nGT\n")


@pytest.mark.parametrize("fault", IMPOSSIBLE)
def test_an_impossible_page_is_refused(fault):
    blob = forged(*IMPOSSIBLE[fault])
    with pytest.raises(batlz.CorruptFileError):
        batlz.open(io.BytesIO(blob)).fasta.fetch("r2")
    with pytest.raises(decode.Refused):
        decode.decode(blob)
