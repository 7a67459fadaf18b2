"""Pages of `phrases.2`, bases, `case` and `anchors` that have valid checksums and impossible content."""

import io
from contextlib import suppress

import decode
import forge_pages
import pytest
from forge import Leaf, anchors_leaf, streams, varints
from forge_pages import Numbers, bases_leaf, case_leaf, coded_leaf, elias_fano_page, sound_file
from fuzz_files import read_everything

import batlz
from batlz import BatlzError, CorruptFileError
from batlz.resolve.resolver import LONG_READ

# They start at 0, 12, 21, 27, 33 and 44. The last one makes the text long enough for a long read.
PHRASES = [(0, 0, 12), (10, 8, 1), (20, 5, 1), (-40, 4, 2), (3, 10, 1), (44, 6, 1)]
EXPLICIT = b"GATTACAGNNNNCTGACA"
LENGTH = 51
TAIL = [(LENGTH, LONG_READ, 0)]
SOUND = sound_file(PHRASES + TAIL, EXPLICIT, [1, 1])
PAGE, MARKED = elias_fano_page(PHRASES), elias_fano_page(PHRASES, kind=2)
SOUND = SOUND.replacing({"phrases.2": [PAGE.leaf(), elias_fano_page(TAIL, LENGTH).leaf()]})
TEXT = forge_pages.replay(PHRASES + TAIL, EXPLICIT)[0]


def with_phrases(leaf):
    leaves = [leaf._replace(span=LENGTH, second=len(EXPLICIT)), SOUND.sections["phrases.2"][1]]
    return SOUND.claiming(has_entropy_coded=leaf.data[0] == 0).replacing({"phrases.2": leaves}).assemble()


def with_parts(page=PAGE, **parts):
    return with_phrases(page._replace(**parts).leaf())


def with_bytes(data):
    return with_phrases(Leaf(data, 0))


def with_link(index, link, make=lambda phrases: elias_fano_page(phrases).leaf()):
    return with_phrases(make([*PHRASES[:index], (link, *PHRASES[index][1:]), *PHRASES[index + 1 :]]))


def with_symbols(modes, distances, details):
    """Twelve explicit bytes, and then copies of 4 and 5 bytes."""
    lengths = bytes([4, 5][: 2 - modes.count(3)])
    return with_bytes(b"\0\0" + streams(bytes(modes), b"\x0c\0\0", lengths, distances, details))


def with_bases(data):
    return SOUND.replacing({"explicit": [Leaf(data, len(EXPLICIT))]}).assemble()


def with_exceptions(gaps, lengths, others, packed=bytes(5)):
    exceptions = streams(varints(*gaps), varints(*lengths), others)
    return with_bases(varints(3, 0, len(exceptions)) + exceptions + packed)


def with_section(name, data, span=LENGTH + LONG_READ, second=0):
    return SOUND.replacing({name: [Leaf(data, span, second)]}).assemble()


def with_case(*entries):
    rest = len(TEXT) - sum(entry[1] for entry in entries)
    return with_section("case", case_leaf(*entries, (0, rest)).data)


STARTS, DATA = PAGE.starts.values, PAGE.leaf().data
BASES = bases_leaf([b"GATTACAG", b"NNNN", b"CTGACA"]).data
RUNS = Numbers([0, 11, 11, 11, 12, 12])

# Faults that a short read of the first LENGTH bytes meets. For each: what the message must say, and the file.
MET = {
    # The header of an Elias-Fano page
    "unknown kind": ("unknown kind 3", with_bytes(b"\3" + DATA[1:])),
    "only a kind": ("cut short", with_bytes(b"\1")),
    "no phrases": ("no phrases", with_bytes(varints(1, 0, 0, 0, 0, 0, 0, 0))),
    "65,537 phrases": ("at most 65536", with_bytes(varints(1, 65537, 0, 0, 0, 0, 0, 0))),
    "last start past the page": ("at most 50", with_parts(starts=Numbers([*STARTS[:-1], LENGTH]))),
    "least run too long": ("at most 3", with_parts(least_run=4)),
    "more explicit bytes than the page": ("at most 13", with_parts(extras=Numbers([0, 11, 11, 11, 12, 14]))),
    "more entries than phrases": ("at most 6", with_parts(distances=Numbers(range(1, 8)))),
    "entry past 2^56": ("at most", with_parts(mirrors=Numbers([2**56 + 1]))),
    "last entry past 2^56": ("at most", with_parts(distances=Numbers([3, 10, 2**56 + 1]))),
    "more choices than phrases": ("at most 6", with_parts(MARKED, choices=[0] * 7)),
    "page cut short": ("add up to its size", with_bytes(DATA[:-1])),
    "page too long": ("add up to its size", with_bytes(DATA + b"\0")),
    # Its sequences
    "starts that fall": ("falls", with_parts(starts=Numbers([0, 12, 21, 27, 26, 44]))),
    "explicit bytes that fall": ("falls", with_parts(extras=Numbers([0, 11, 10, 11, 12, 12]))),
    "first start above 0": ("too high", with_parts(starts=Numbers([1, *STARTS[1:]]))),
    "first run after 0": ("too high", with_parts(extras=Numbers([1, 11, 11, 11, 12, 12]))),
    "starts that run out of bits": ("runs out", with_parts(starts=Numbers(STARTS, [-1]))),
    "starts without ones": ("sequence", with_parts(starts=Numbers(STARTS, [0, 4, 7, 9, 12, 16]))),
    "a start too many": ("sequence|shorter than its run", with_parts(starts=Numbers(STARTS, [-2]))),
    "starts that end early": ("last number", with_parts(starts=Numbers(STARTS, [-1, -2]))),
    "runs that run out of bits": ("runs out", with_parts(extras=RUNS._replace(flipped=[-1]))),
    "table that runs out of bits": ("runs out", with_parts(distances=Numbers([3, 10, 44], [-1]))),
    "run longer than its phrase": ("shorter than its run", with_parts(starts=Numbers([0, 11, *STARTS[2:]]))),
    # Its choices
    "choice past the tables": ("past the tables", with_parts(choices=[0, 1, 3, 4, 0, 5])),
    "copy without tables": (
        "past the tables",
        with_parts(distances=Numbers(), sources=Numbers(), mirrors=Numbers()),
    ),
    "copy before the first change": (
        "choice",
        with_parts(MARKED, changes=[0, 0, 1, 1, 1, 1], choices=[3, 4, 0, 2]),
    ),
    "change without a choice": ("choice", with_parts(MARKED, choices=MARKED.choices[:-1])),
    # Links
    "distance of 0": ("source is not", with_link(1, 0)),
    "distance past the text": ("source is not", with_link(1, 13)),
    "source at its phrase": ("source is not", with_link(2, 0)),
    "source ahead of its phrase": ("source is not", with_parts(sources=Numbers([0]))),
    "source before the text": ("source is not", with_link(2, 22)),
    "mirror at its phrase": ("source is not", with_link(3, -54)),
    "mirror ahead of its phrase": ("source is not", with_parts(mirrors=Numbers([0]))),
    "reversed copy that passes the start of the text": ("source is not", with_link(3, -29)),
    "mirror of 0": ("source is not", with_parts(mirrors=Numbers([2 * LENGTH]))),
    "mirror that would be a distance": ("source is not", with_parts(mirrors=Numbers([2 * LENGTH + 3]))),
    "chain above c through a reversed copy": ("longer than its c", SOUND.claiming(c=1).assemble()),
    # Entropy-coded pages
    "coded mirror at its phrase": ("source is not", with_link(3, -54, coded_leaf)),
    "coded copy that passes the start of the text": ("source is not", with_link(3, -29, coded_leaf)),
    "mode 37": ("unknown mode 37", with_symbols([0, 37, 1], b"\1\1", b"")),
    "source of a reversed copy repeated": ("not there", with_symbols([0, 36, 2], b"\1", b"\0")),
    "reversed copy repeated": ("not there", with_symbols([0, 36, 3], b"\1", b"\0")),
    "correction that turns a copy round": ("source is not", with_symbols([0, 1, 5], b"\1", b"\x0f")),
    # Bases
    "third alphabet": ("at most 1", with_bases(b"\3\2" + BASES[2:])),
    "only a codec": ("cut short", with_bases(b"\3")),
    "exceptions past the page": ("cut short", with_bases(varints(3, 0, 99) + bytes(5))),
    "too few bases": ("fewer bases", with_bases(BASES[:-1])),
    "too many bases": ("unpacks to 5", with_bases(BASES + b"\0")),
    "bases in bases": ("codec", with_bases(b"\3\0\0\3" + bytes(5))),
    "bases with a dictionary": ("codec", with_bases(b"\3\0\0\2" + bytes(5))),
    "gap past the page": ("at most 18", with_exceptions([19], [9], b"N")),
    "exception past the page": ("at most 21", with_exceptions([8], [23], b"N")),
    "exception of 2^61 bytes": ("at most", with_exceptions([8], [2**62 + 1], b"N")),
    "empty exception": ("exception is empty", with_exceptions([8], [1], b"N")),
    "exception without its bytes": ("cut short", with_exceptions([8], [8], b"NNN")),
    "exception without a length": ("cut short", with_exceptions([8], [], b"")),
    "length without an exception": ("left over", with_exceptions([8], [9, 9], b"N")),
    "bytes without an exception": ("left over", with_exceptions([8], [9], b"NN")),
    # Case
    "case without entries": ("no entries", with_section("case", b"\0" + streams(b"", b"", b""))),
    "case without a length": ("one length", with_section("case", b"\0" + streams(b"\0\1", b"\1", b""))),
    "case of 65,537 entries": ("too many", with_section("case", case_leaf(*[(0, 1)] * 65537).data)),
    "empty entry of case": ("entry is empty", with_case((0, 3), (1, 0))),
    "case of an unknown kind": ("unknown kind", with_case((3, 3))),
    "case past its page": ("passes the end", with_section("case", case_leaf((1, len(TEXT) + 1)).data)),
    "case short of its page": ("add up", with_section("case", case_leaf((1, len(TEXT) - 1)).data)),
    "case from before the text": ("not before it", with_case((1, 5), (2, 3, 6))),
    "case that repeats itself": ("not before it", with_case((1, 5), (2, 3, 2))),
    "case at a distance of 0": ("not before it", with_case((1, 5), (2, 3, 0))),
    "case that repeats a repeat": ("repeats a repeat", with_case((1, 5), (2, 5, 5), (2, 3, 7))),
    "case without a distance": ("cut short", with_case((1, 5), (2, 3))),
    "case with a distance too many": ("add up", with_case((1, 5, 1))),
}

# Faults that a short read may pass by, and so must read right.
UNMET = {
    "empty phrase": (
        "phrase is empty",
        with_phrases(elias_fano_page([PHRASES[0], (0, 0, 0), *PHRASES[1:]]).leaf()),
    ),
    "choice without a change": (
        "one choice",
        with_parts(MARKED, changes=[0, 1, 1, 1, 1, 1], choices=[*MARKED.choices[1:], 0]),
    ),
    "unused entries that fall": (
        "falls",
        with_parts(distances=Numbers([3, 10, 45, 44]), choices=[0, 1, 4, 5, 0, 3]),
    ),
    "Elias-Fano pages unnamed": ("kinds of phrase page", SOUND.claiming(has_elias_fano=False).assemble()),
    "coded pages named and absent": (
        "kinds of phrase page",
        SOUND.claiming(has_entropy_coded=True).assemble(),
    ),
    "two sections of phrases": (
        "does not agree",
        SOUND.replacing({"phrases": [Leaf(coded_leaf(PHRASES + TAIL).data[1:], len(TEXT), 18)]}).assemble(),
    ),
    "case too short": ("size of case", with_section("case", case_leaf((0, 5)).data, 5)),
    "case with a second measure": ("second", with_section("case", case_leaf((0, len(TEXT))).data, second=1)),
    "anchors too short": ("size of anchors", with_section("anchors", anchors_leaf([], 5).data, 5)),
    "anchor past its page": ("at most", with_section("anchors", anchors_leaf([(len(TEXT), 0)], 0).data)),
    "anchor at 2^62": ("at most", with_section("anchors", anchors_leaf([(1, 0), (2**62, 0)], 0).data)),
    "part of a key": ("part of one", with_section("anchors", streams(b"\1", b"key"))),
    "key without a gap": ("cut short", with_section("anchors", streams(b"", b"four"))),
    "gap without a key": ("left over", with_section("anchors", streams(b"\1\1", b"four"))),
    "65,537 anchors": ("too many", with_section("anchors", anchors_leaf([(0, 0)] * 65537, 0).data)),
}
CASES = MET | UNMET


def opened(blob):
    return batlz.open(io.BytesIO(blob))


def test_what_the_forged_files_start_from_is_sound():
    sound = [with_parts(), with_parts(MARKED), with_parts(extras=RUNS), with_phrases(coded_leaf(PHRASES))]
    sound += [with_bases(BASES), with_exceptions([8], [9], b"N", BASES[-5:]), with_case((0, 5), (2, 3, 5))]
    sound += [with_link(2, 20), with_section("anchors", anchors_leaf([(len(TEXT) - 1, 0)], 0).data)]
    for blob in sound:
        opened(blob).verify()
        assert decode.decode(blob)[0] == opened(blob)[:] == TEXT
        assert opened(blob).read(0, LENGTH) == TEXT[:LENGTH]


@pytest.mark.parametrize("fault", CASES)
def test_verify_and_the_standalone_decoder_refuse(fault):
    cause, blob = CASES[fault]
    with pytest.raises(CorruptFileError, match=cause):
        opened(blob).verify()
    with pytest.raises(decode.Refused):
        decode.decode(blob)
    with suppress(BatlzError):
        assert read_everything(blob) is None


@pytest.mark.parametrize("fault", MET)
def test_a_short_read_refuses(fault):
    with pytest.raises(CorruptFileError):
        opened(MET[fault][1]).read(0, LENGTH)


@pytest.mark.parametrize("fault", [fault for fault in MET if not fault.startswith("chain above c")])
def test_a_long_read_and_a_stream_refuse(fault):
    """These copy from their own output, and so count no hops there."""
    cause, blob = MET[fault]
    for read in lambda: opened(blob)[:], lambda: opened(blob).stream().read():
        with pytest.raises(CorruptFileError, match=cause):
            read()


@pytest.mark.parametrize("fault", UNMET)
def test_a_read_that_passes_a_fault_by_is_right(fault):
    blob = UNMET[fault][1]
    for start, size in [*((start, 7) for start in range(LENGTH)), (0, len(TEXT))]:
        with suppress(CorruptFileError):
            assert opened(blob).read(start, size) == TEXT[start : start + size]


@pytest.mark.parametrize("fault", CASES)
def test_a_byte_at_a_time_gives_a_byte_or_raises(fault):
    """Reading on also brings in the tiers of decoded pages and of expanded blocks."""
    with suppress(CorruptFileError):
        reader = opened(CASES[fault][1])
        for position in list(range(2 * LENGTH)) * 25:
            with suppress(CorruptFileError):
                assert len(reader.read(position, 1)) == 1
                assert reader.hops(position) <= reader.c


def test_the_first_section_of_phrases_has_neither_reversed_copies_nor_bases():
    def old(phrases, explicit):
        leaf = coded_leaf(phrases)
        sections = {"phrases.2": [], "phrases": [leaf._replace(data=leaf.data[1:])], "explicit": [explicit]}
        return sound_file(phrases, EXPLICIT).replacing(sections).assemble()

    plain, forward = Leaf(b"\0" + EXPLICIT, 18), [(abs(link) // 2, *rest) for link, *rest in PHRASES]
    opened(old(forward, plain)).verify()
    for cause, blob in ("unknown mode 36", old(PHRASES, plain)), ("codec", old(forward, Leaf(BASES, 18))):
        with pytest.raises(CorruptFileError, match=cause):
            batlz.decompress(blob)
        with pytest.raises(decode.Refused):
            decode.decode(blob)
