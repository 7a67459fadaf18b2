import io
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import check_reads, command, fasta_text, genomes, refusal, store

import batlz
from batlz.fasta.regions import parse_region

RECORDS = genomes()
RECORDS["HLA-A*01:01:01:01"] = b"acgtRYKMSWBDHVNUu" * 20 + b"ACGT"
RECORDS["seq1:5-9x"] = b"TTGA"
DATA = fasta_text(RECORDS)


def ragged(records, seed=1):
    rng = random.Random(seed)
    text = b""
    for name, sequence in records.items():
        cuts = sorted(rng.choices(range(len(sequence) + 1), k=30))
        lines = [sequence[left:right] for left, right in zip([0, *cuts], [*cuts, None], strict=True)]
        text += b">" + name.encode() + b"\n" + b"\n".join(lines) + b"\n"
    return text


SAVED_AS = {
    "plain": DATA,
    "CRLF": fasta_text(RECORDS, end=b"\r\n"),
    "CR": fasta_text(RECORDS, end=b"\r"),
    "one line": fasta_text(RECORDS, width=10**6),
    "widths": b"".join(fasta_text({name: RECORDS[name]}, 11 + at) for at, name in enumerate(RECORDS)),
    "ragged": ragged(RECORDS),
    "blank lines": b"\n\n" + DATA.replace(b"\n>", b"\n\n\n>") + b"\n" * 700,
    "trailing spaces": fasta_text(RECORDS, end=b" \t\n"),
    "no final newline": DATA[:-1],
    "byte-order mark": b"\xef\xbb\xbf" + DATA,
    "joined marks": b"".join(b"\xef\xbb\xbf" + fasta_text({name: RECORDS[name]}) for name in RECORDS),
    "comment": b";an old comment\n" + DATA,
}
DESCRIPTIONS = {"ragged": "", "trailing spaces": " sample \t"}


@pytest.mark.parametrize("unwrap", [True, False])
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_every_layout_round_trips_and_gives_the_same_sequences(saved_as, unwrap):
    data = SAVED_AS[saved_as]
    reader = batlz.open(store(data, fasta=unwrap))
    check_reads(reader, data)
    reader.verify()
    assert ("layout" in reader.info["sections"]) == unwrap
    assert reader.fasta.references == list(RECORDS)
    assert reader.fasta.lengths == [len(sequence) for sequence in RECORDS.values()]
    rng = random.Random(1)
    for name, sequence in RECORDS.items():
        start = rng.randrange(len(sequence))
        assert reader.fasta.fetch(name) == sequence.decode()
        assert reader.fasta.header(name) == name + DESCRIPTIONS.get(saved_as, " sample")
        assert reader.fasta.fetch(name, start, start + 150) == sequence[start : start + 150].decode()


@given(
    st.lists(st.sampled_from([b">", b"\n", b"\r", b" ", b"ACGT" * 9, b"\xef\xbb\xbf", b"\xef", b"\0", b"x"]))
)
def test_anything_after_a_header_round_trips(pieces):
    data = fasta_text({"first": b"A" * 2000}) + b"".join(pieces)
    reader = batlz.open(io.BytesIO(batlz.compress(data)))
    check_reads(reader, data, count=30)
    reader.verify()
    assert reader.fasta.references[0] == "first"


def test_a_long_text_is_restored_in_one_read():
    data = fasta_text(genomes(50, 30_000), end=b"\r\n")
    reader = batlz.open(store(data))
    assert reader.read(77, 1_400_000) == data[77:1_400_077]
    check_reads(reader, data, count=20, longest=100_000)


def test_unwrapping_makes_genomes_smaller_and_breaks_cost_no_hop():
    data = fasta_text(genomes(100))
    assert len(batlz.compress(data)) < 0.6 * len(batlz.compress(data, fasta=False))
    reader = batlz.open(store(data))
    assert reader.hops(len(data) - 1) == 0 < reader.hops(len(data) - 2) <= reader.c


def test_empty_records():
    reader = batlz.open(store(b">a\n>b\n\n>\nAC\n>c"))
    assert reader.fasta.references == ["a", "b", "", "c"] and reader.fasta.lengths == [0, 0, 2, 0]
    assert reader.fasta.fetch("b", 0, 5) == ""


def test_text_that_only_looks_like_fasta():
    data = b"> As you wrote, on 3 May:\n> so, then?\nWell, I am not so sure of it (at all).\n" * 50
    reader = batlz.open(store(data))
    assert reader[:] == data and reader.info["fasta_records"] == 0


@pytest.mark.parametrize(
    "data, cause",
    [
        (DATA.decode().encode("utf-16"), "UTF-16"),
        (DATA.decode().encode("utf-16-le"), "UTF-16"),
        (b"@read\nACGT\n+\nIIII\n", "FASTQ"),
        (b"words", "header"),
    ],
    ids=range(4),
)
def test_other_text_round_trips_and_says_why_it_has_no_regions(data, cause):
    reader = batlz.open(store(data))
    assert reader[:] == data
    with pytest.raises(batlz.BatlzError, match=cause):
        reader.fasta.fetch("seq0")


def test_the_whole_name_is_tried_first():
    assert parse_region("a:1-5", {"a", "a:1-5"}) == ("a:1-5", 0, None)
    assert parse_region("{a}:1-5", {"a", "a:1-5"}) == ("a", 0, 5)


@pytest.mark.parametrize("unwrap", [True, False])
def test_the_same_name_in_several_members(unwrap):
    with batlz.open("a.batlz", "w", fasta=unwrap) as writer:
        writer.add("one.fa", b">chr1\nAAAA\nCC\n>only\nT")
        writer.add("notes", b"not fasta\n")
        writer.add("two.fa", b">chr1\nGG\nGG\n")
    reader = batlz.open("a.batlz")
    assert reader.fasta.references == ["chr1", "only", "chr1"] and reader.fasta.fetch("only") == "T"
    assert [reader.members[name].fasta.fetch("chr1") for name in ("one.fa", "two.fa")] == ["AAAACC", "GGGG"]
    with pytest.raises(KeyError, match="ambiguous"):
        reader.fasta.fetch("chr1")
    assert "ambiguous" in refusal("faidx", "a.batlz", "chr1")
    assert command("faidx", "a.batlz", "--member", "two.fa", "chr1:2-3").stdout == b">chr1:2-3\nGG\n"


def test_a_name_twice_in_one_file_gives_the_first_with_a_warning():
    fasta = batlz.open(store(b">a\nAC\n>a\nGGG\n")).fasta
    with pytest.warns(UserWarning, match="ambiguous"):
        assert fasta.fetch("a") == "AC"
    assert fasta.lengths == [2]


def test_appended_lines_go_on_with_the_last_record():
    store(b">a\nACGT\nAC")
    for text in (b"GT\nTT\n", b">b\nCC\n"):
        with batlz.open("a.batlz", "a") as writer:
            writer.write(text)
    reader = batlz.open("a.batlz")
    reader.verify()
    assert {name: reader.fasta[name] for name in reader.fasta} == {"a": "ACGTACGTTT", "b": "CC"}


@pytest.mark.parametrize("unwrap", [True, False])
def test_headers_and_line_widths_of_any_length(unwrap):
    long = "long " + "é" * 70_000
    data = f">a  x\ty \r\n\r\n ACG T\r\nAC\r\n>{long}\n{'ACGT' * 500}\nA\n>\n>none\n\n>cut short"
    fasta = batlz.open(store(data.encode(), fasta=unwrap)).fasta
    assert [fasta.header(name) for name in fasta] == ["a  x\ty ", long, "", "none", "cut short"]
    assert [fasta.line_width(name) for name in fasta] == [4, 2000, 0, 0, 0]
    assert [fasta.line_width("long", limit) for limit in (0, 300, 2001)] == [0, 300, 2000]
    with pytest.raises(KeyError, match="'nope'"):
        fasta.header("nope")


@pytest.mark.parametrize("unwrap", [True, False])
def test_a_name_with_its_member(unwrap):
    with batlz.open("a.batlz", "w", fasta=unwrap) as writer:
        writer.add("one.fa", b">chr1 first\nAAAA\n>x@one.fa\nTT\n>x\nC\n")
        writer.add("empty", b"")
        writer.add("notes", b"not fasta\n")
        writer.add("at@2:b/two.fa", b">chr1 second\nGGCC\n>a@b\nCAT\n")
        writer.write(b">chr1 in no member\nT\n")
        writer.add("unrecognised", b">digits\n0123\n45\n")
    reader = batlz.open("a.batlz")
    fasta = reader.fasta
    names = ["chr1@one.fa", "x@one.fa", "x", "chr1@at@2:b/two.fa", "a@b", "chr1"]
    assert fasta.qualified_references[:6] == names
    assert [fasta[name] for name in names[:5]] == ["AAAA", "TT", "C", "GGCC", "CAT"]
    assert fasta["a@b@at@2:b/two.fa"] == "CAT" and fasta["chr1@./one.fa"] == "AAAA"
    assert fasta.fetch(region="chr1@at@2:b/two.fa:2-3") == "GC"
    assert fasta.header("chr1@one.fa") == "chr1 first" and fasta["digits@unrecognised"] == "012345"
    assert not any(name in fasta for name in ("chr1@notes", "chr1@empty", "chr1@nope", "a@b@one.fa", "chr1@"))
    with pytest.raises(KeyError, match=r"as in 'chr1@one\.fa'"):
        fasta.fetch("chr1")
    one = reader.members["one.fa"].fasta
    assert one.qualified_references == one.references
    assert one["chr1@one.fa"] == "AAAA" and "chr1@at@2:b/two.fa" not in one


def test_a_fetch_takes_a_whole_region_for_a_name_first():
    fasta = batlz.open(store(b">a\nACGT\n>a:1-2\nTTT\n>{a}\nGG\n")).fasta
    assert [fasta.fetch(region=text) for text in ("a:1-3", "a:1-2", "{a}:1-2")] == ["ACG", "TTT", "AC"]
