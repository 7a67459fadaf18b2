import gzip
import shlex
import subprocess
from pathlib import Path

import pytest
from support import (
    COMMAND,
    code_blocks,
    command,
    fasta_text,
    genomes,
    needs_posix,
    printed_by,
    promised_output,
    refusal,
    store,
)

import batlz
from batlz.cli import main

RECORDS = genomes(5)
RECORDS["HLA-A*01:01:01:01"] = b"acgtRYKMSWBDHVNUu" * 20 + b"ACGT"
DATA = fasta_text(RECORDS)
SMALL = b">a one two\nAACCG\nGTTAC\nGT\n>7\nGATTACA\n>track\nCC\n>#1\nTT\n"


@pytest.fixture
def faidx(capsysbinary):
    """Run the command on a.batlz in this process, and return its output and its messages."""

    def run(*args, status=0):
        assert main(["faidx", "a.batlz", *args]) == status
        return tuple(text.decode() for text in capsysbinary.readouterr())

    store(SMALL)
    return run


def samtools(*args):
    pytest.importorskip("pysam").faidx("-o", "theirs", "a.fa", *args, catch_stdout=False)
    return Path("theirs").read_text()


@pytest.mark.parametrize("flags", [[], ["-n", "17"], ["-i"], ["-i", "-n", "5"], ["-r", "regions"]])
def test_faidx_prints_what_samtools_prints(flags):
    Path("a.fa").write_bytes(DATA)
    Path("regions").write_text("seq2:1-3\nseq4\n")
    regions = [
        "seq0",
        "seq1:1-1",
        "seq1:1,001-1,120",
        "seq2:2900",
        "seq2:2900-",
        "seq2:-70",
        "seq3:2,950-9,999",
    ]
    regions += ["seq3:5000-5001", "seq3:1k-1.1e3", "HLA-A*01:01:01:01", "HLA-A*01:01:01:01:3-40"]
    regions += ["{HLA-A*01:01:01:01}:2-5"]
    ours = command("faidx", store(DATA), *flags, *regions).stdout.decode()
    assert ours == samtools(*flags, *regions)


def test_faidx_names_a_bad_region():
    store(DATA)
    assert "'nope'" in refusal("faidx", "a.batlz", "nope:1-5")
    assert "ends before" in refusal("faidx", "a.batlz", "seq0:9-5")
    assert "start-end" in refusal("faidx", "a.batlz", "seq0:a-b")


@pytest.mark.parametrize("flags", [[], ["-i"]])
def test_continue_is_as_in_samtools(faidx, flags):
    Path("a.fa").write_bytes(SMALL)
    request = ["-c", "-n", "60", *flags, "a:1-3", "nope", "a:5-2", "a:x", "gone:1-3", "7"]
    printed, messages = faidx(*request)
    assert printed == samtools(*request) and messages.count("warning") == 4
    assert faidx("a:1-3", "nope", "7", status=1)[0] == ">a:1-3\nAAC\n"


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
def test_the_width_of_the_input_is_as_in_newer_samtools(faidx, end):
    widths = zip(RECORDS, [7, 70, 80, 1000, 10**6, 61], strict=True)
    Path("a.fa").write_bytes(b"".join(fasta_text({name: RECORDS[name]}, n, end) for name, n in widths))
    store(Path("a.fa").read_bytes())
    regions = [*RECORDS, "seq0:3-9", "seq1:5-9", "seq1:2-141", "seq3:500-2600", "seq4:9-200"]
    assert faidx("-n", "input", *regions)[0] == samtools(*regions)
    assert faidx(*regions)[0] == samtools("-n", "60", *regions)
    assert "`input`" in refusal("faidx", "a.batlz", "-n", "wide", status=2)


def test_full_header(faidx):
    printed = faidx("--full-header", "a", "a:1-2", "7", "{a}")[0]
    assert printed == ">a one two\nAACCGGTTACGT\n>a:1-2\nAA\n>7\nGATTACA\n>a one two\nAACCGGTTACGT\n"
    assert faidx("--full-header", "-i", "a")[0] == ">a/rc one two\nACGTAACCGGTT\n"


def test_an_output_file_is_whole_or_left_alone(faidx):
    assert faidx("7", "-o", "out.fa") == ("", "")
    assert "-f" in faidx("a", "-o", "out.fa", status=1)[1]
    faidx("a", "nope", "-f", "-o", "out.fa", status=1)
    assert Path("out.fa").read_text() == faidx("7", "-o", "-")[0] == ">7\nGATTACA\n"
    assert "is an input" in faidx("a", "-f", "-o", "./a.batlz", status=1)[1]
    faidx("a:1-2", "-f", "-o", "out.fa")
    assert Path("out.fa").read_text() == ">a:1-2\nAA\n"
    assert sorted(path.name for path in Path().iterdir()) == ["a.batlz", "out.fa"]


def test_the_listing_shows_the_member_of_a_shared_name(faidx):
    with batlz.open("a.batlz", "w") as writer:
        writer.add("one.fa", b">chr1\nAAAACC\n>only\nT\n")
        writer.add("my two.fa", b">chr1\nGGGC\n")
    assert faidx()[0] == "chr1@one.fa\t6\nonly\t1\nchr1@my two.fa\t4\n"
    assert faidx("--member", "one.fa")[0] == "chr1\t6\nonly\t1\n"
    assert faidx("chr1@my two.fa", "chr1@one.fa:4-5")[0] == ">chr1@my two.fa\nGGGC\n>chr1@one.fa:4-5\nAC\n"
    assert "'chr1@one.fa'" in faidx("chr1", status=1)[1]
    Path("a.bed").write_text("chr1@my two.fa\t2\t4\t.\t0\t-\n")
    assert faidx("--bed", "a.bed")[0] == ">chr1@my two.fa:2-4(-)\nGC\n"


BED = "a\t0\t5\tx\t0\t+\na\t0\t5\ty\t0\t-\n7\t1\t4\tz\t0\t.\n7\t4\t7\n"
FEATURES = ">a:0-5(+)\nAACCG\n>a:0-5(-)\nCGGTT\n>7:1-4(.)\nATT\n>7:4-7\nACA\n"
SAVED_AS = {
    "plain": str.encode,
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no final newline": lambda text: text[:-1].encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "joined marks": lambda text: b"".join(line.encode("utf-8-sig") for line in text.splitlines(True)),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "remarks": lambda text: b'browser hide all\ntrack name="a b"\n# caf\xe9\n#a\t0\t1\n' + text.encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \t\n\n")).encode(),
    "spaces": lambda text: (" " + text.replace("\t", "  ").replace("\n", " \xa0\n ")).encode(),
    "padded fields": lambda text: text.replace("\t", " \t ").replace("\n", "\t\t\n").encode(),
    "quotes": lambda text: ('"' + text.replace("\t", '"\t"').replace("\n", '"\n"'))[:-1].encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_files_as_people_save_them(faidx, saved_as):
    Path("a.bed").write_bytes(SAVED_AS[saved_as](BED))
    assert faidx("--bed", "a.bed") == (FEATURES, "")
    Path("regions").write_bytes(SAVED_AS[saved_as]("a:2-4\n7\n"))
    assert faidx("-r", "regions") == (">a:2-4\nACC\n>7\nGATTACA\n", "")


def test_bed_from_a_pipe_and_on_the_other_strand():
    store(SMALL)
    printed = command("faidx", "a.batlz", "--bed", "-", "-i", "-n", "3", stdin=BED[:24].encode()).stdout
    assert printed == b">a:0-5(+)/rc\nCGG\nTT\n>a:0-5(-)/rc\nAAC\nCG\n"
    assert "only one" in refusal("faidx", "-", "--bed", "-")


def test_bed_as_tables_are_exported(faidx):
    Path("a.bed").write_text("chrom\tchromStart\tchromEnd\na\t8.0\t1e+01\tmy gene\t\t-\textra\n")
    assert faidx("--bed", "a.bed") == (">a:8-10(-)\nGT\n", "")


def test_a_record_may_be_named_like_a_remark(faidx):
    Path("regions").write_text("track\n#1\n#2\ntrack x=1\n")
    assert faidx("-r", "regions")[0] == ">track\nCC\n>#1\nTT\n"
    Path("a.bed").write_text("track\t0\t1\n#1\t0\t1\n#2\t0\t1\ntrack x=1\n")
    assert faidx("--bed", "a.bed")[0] == ">track:0-1\nC\n>#1:0-1\nT\n"


def test_doubtful_features_get_a_warning(faidx):
    Path("a.bed").write_text("a\t3\t3\na\t10\t1,300\na\t10\t12\tx\t-\n")
    printed, messages = faidx("--bed", "a.bed")
    assert printed == ">a:10-12\nGT\n" and "not taken for a strand" in messages
    assert "line 1: skipped, since it has no bases" in messages
    assert "line 2: skipped, since it passes the end" in messages


@pytest.mark.parametrize(
    "flag, line, cause",
    [
        ("--bed", b"a\t5", "a start and an end"),
        ("--bed", b"a,1,5", "tabs or spaces"),
        ("--bed", b"a\t-1\t5", "'-1'"),
        ("--bed", b"a\t\t1\t5", "the start"),
        ("--bed", b"a\t0\t1 020", "'1 020'"),
        ("--bed", b"a\t0\t1.000", "'1.000'"),
        ("--bed", b"a\t0\t1.23E+08", "in full"),
        ("--bed", b"a\t5\t2", "before the start"),
        ("--bed", b"a\t0\t2\tx\t0\tminus", "strand"),
        ("--bed", b"chrom\tstart\tend", "'start'"),
        ("--bed", b"nope\t0\t2", "'nope'"),
        ("--bed", b"Z\xfcrich\t0\t2", "not in UTF-8"),
        ("-r", b"nope:1-2", "'nope'"),
        ("-r", b"a:5-2", "ends before"),
        ("-r", b"a\t0\t2", "--bed"),
    ],
)
def test_a_bad_line_is_named_by_its_number(faidx, flag, line, cause):
    good = b"7\t0\t3" if flag == "--bed" else b"7:1-3"
    Path("list").write_bytes(b"\r\n".join([b"# remark", good, b"", line, good]))
    (message,) = faidx(flag, "list", status=1)[1].splitlines()
    assert message.startswith("batlz: list, line 4: ") and cause in message
    printed, messages = faidx(flag, "list", "-c")
    assert printed.count("\nGAT\n") == 2 and "warning: list, line 4: " in messages


@needs_posix
def test_the_examples_of_the_manual():
    (_, program), (_, commands) = code_blocks("docs/genomes.md")[:2]
    assert printed_by(program) == promised_output(program) != []
    script = f'batlz() {{ {shlex.join(COMMAND)} "$@"; }}\n{commands}'
    printed = subprocess.run(["bash", "-ec", script], capture_output=True, check=True, timeout=120).stdout
    assert printed.endswith(b">chr1 second strain\nACGTAC\nGATCGA\n")
    assert Path("genes.fa").read_text() == ">plasmid:0-4(-)\nAATC\n"
