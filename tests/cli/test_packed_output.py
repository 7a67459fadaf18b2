"""`faidx -o` with the name of a compressed file, and regions as R prints them."""

import bz2
import gzip
import io
import lzma
import os
import random
from pathlib import Path

import pytest
import zstandard
from file_systems import mode_of
from support import bases, needs_module, needs_posix, store

import batlz
from batlz.cli import main
from batlz.fasta.regions import parse_region

SEQUENCE = bases(random.Random(1), 70_000)  # More than one block of BGZF.
UNPACKERS = {
    "x.fa": bytes,
    "x.fa.gz": gzip.decompress,
    "x.fa.BGZ": gzip.decompress,
    "x.fa.bz2": bz2.decompress,
    "x.fa.xz": lzma.decompress,
    "x.fa.zst": lambda data: zstandard.open(io.BytesIO(data)).read(),
    "x.fa.batlz": batlz.decompress,
}


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    path = store(b">a\n%s\n" % SEQUENCE, tmp_path_factory.mktemp("genome") / "a.batlz")
    os.chmod(path, 0o600)
    return str(path)


@pytest.mark.parametrize("name", UNPACKERS)
def test_the_suffix_picks_the_format(genome, name):
    assert main(["faidx", genome, "missing", "-o", name]) == 1 and os.listdir() == []
    assert main(["faidx", genome, "a", "-n0", "-o", name]) == 0
    assert UNPACKERS[name](Path(name).read_bytes()) == b">a\n%s\n" % SEQUENCE


@needs_posix
@pytest.mark.parametrize("name", ["x.fa", "x.fa.gz", "x.fa.batlz"])
def test_the_output_of_a_private_file_is_private(genome, name):
    assert main(["faidx", genome, "a:1-4", "-o", name]) == 0 and mode_of(name) == 0o600


def test_another_format_gets_a_warning(genome, capsys):
    assert main(["faidx", genome, "a:1-4", "-o", "x.zip"]) == 0 and "plain text" in capsys.readouterr().err


@needs_module("pysam")
def test_samtools_can_index_the_gzip_file(genome):
    import pysam

    main(["faidx", genome, "a", "-o", "x.fa.gz"])
    with pysam.FastaFile("x.fa.gz") as fasta:
        assert fasta.fetch("a", 60_000, 70_000).encode() == SEQUENCE[60_000:]
    assert Path("x.fa.gz").read_bytes()[-28:].hex() == "1f8b08040000000000ff0600424302001b0003" + "00" * 9


@pytest.mark.parametrize(
    "span, start, end",
    [
        ("1e+05-2e+05", 99_999, 200_000),
        ("1.5e+07-1.25E+08", 14_999_999, 125_000_000),
        ("1e+005", 99_999, None),
        ("+3-+5", 2, 5),
        ("  100-1e+06", 99, 1_000_000),
    ],
)
def test_regions_as_r_prints_numbers(span, start, end):
    assert parse_region(f"a:{span}", {"a"}) == ("a", start, end)


@pytest.mark.parametrize("span", ["1e-05", "1e+", "1+2", "NA-5", "1-Inf"])
def test_what_is_no_position_is_refused(span):
    with pytest.raises(ValueError, match="start-end"):
        parse_region(f"a:{span}", {"a"})
