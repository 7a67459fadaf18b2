"""`batlz sweep`: its figures against `factorize` and `compress`, its three outputs, and its refusals."""

import csv
import gzip
import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import WINDOWS, command, fasta_text, genomes, history_text

import batlz
from batlz.cli import main
from batlz.parse.paper import memory
from batlz.settings import PARSERS
from batlz.sweep import plan, sweep
from batlz.sweep import plot as sweep_plot

TEXT = history_text(count=20, size=1000)


@pytest.fixture(autouse=True)
def text_file(in_temporary_folder):
    Path("text").write_bytes(TEXT)


@pytest.fixture
def rows_of(capsys):
    def run(*args):
        assert main(["sweep", "--json", *args]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_each_row_describes_the_file_that_its_parser_writes():
    told = []
    rows = list(sweep(TEXT, plan(PARSERS, [2, 6], len(TEXT)), lambda *report: told.append(report)))
    assert [row[:2] for row in rows] == [("lz", None), *((p, c) for p in PARSERS[:-1] for c in (2, 6))]
    assert told == [(done * len(TEXT), 13 * len(TEXT)) for done in range(14)]
    for row in rows:
        phrases = batlz.factorize(TEXT, row.c, row.parser)
        chains = phrases.chain_lengths()
        assert row.phrases == len(phrases)
        assert row.overhead == len(phrases) / rows[0].phrases
        assert row.file_bytes == len(batlz.compress(TEXT, row.c, row.parser))
        assert row.chain_histogram == np.bincount(chains).tolist()
        assert row.longest_chain == chains.max()
        assert row.mean_chain == pytest.approx(chains.mean())


def test_the_table_json_and_csv_agree(rows_of):
    options = ["text", "-c", "3,none", "--parser", "fast", "--parser", "minmax"]
    rows = rows_of(*options)
    records = list(csv.DictReader(io.StringIO(command("sweep", *options, "--csv").stdout.decode())))
    heading, *lines = command("sweep", *options).stdout.decode().splitlines()
    assert len(rows) == 5 and "overhead" in heading
    for row, record, line in zip(rows, records, lines, strict=True):
        assert list(record) == list(row)[:-1]
        assert (record["c"], int(record["file_bytes"])) == (str(row["c"] or ""), row["file_bytes"])
        assert line.split()[:3] == [row["parser"], str(row["c"] or "-"), f"{row['phrases']:,}"]


def test_lists_and_ranges_of_c(rows_of):
    rows = rows_of("text", "--parser", "fast", "-c", "0:2,2,4:8:4,none")
    assert [row["c"] for row in rows[1:]] == [0, 1, 2, 4, 8, None]


def test_input_is_taken_as_convert_takes_it(rows_of):
    def phrases(*args):
        return rows_of(*args, "--parser", "lz")[0]["phrases"]

    fasta = fasta_text(genomes())
    Path("text.gz").write_bytes(gzip.compress(TEXT))
    Path("a.fa").write_bytes(fasta)
    assert phrases("text.gz") == phrases("text") < phrases("text", "--window", "1K")
    assert phrases("text.gz", "--limit", "2K") == len(batlz.factorize(TEXT[:2048], parser="lz"))
    assert phrases("a.fa") < phrases("a.fa", "--no-fasta") == len(batlz.factorize(fasta, parser="lz"))
    piped = json.loads(command("sweep", "-", "--json", "--parser", "lz", stdin=TEXT).stdout)
    assert piped[0]["phrases"] == phrases("text")


def test_the_figure_has_the_overheads_and_the_histograms():
    rows = list(sweep(TEXT, plan(["greedier"], [4, 2], len(TEXT))))
    overheads, *_, histograms = sweep_plot.draw(rows, "title").get_axes()
    assert overheads.lines[-1].get_xydata().tolist() == [[2, rows[2].overhead], [4, rows[1].overhead]]
    for steps, row in zip(histograms.patches, rows[1:], strict=True):
        assert steps.get_data().values * len(TEXT) / 100 == pytest.approx(row.chain_histogram)


def test_a_plot_is_written_and_not_overwritten_unasked(rows_of, capsys):
    Path("a.png").write_bytes(b"mine")
    assert main(["sweep", "text", "--plot", "a.png"]) == 1
    assert "-f" in capsys.readouterr().err and Path("a.png").read_bytes() == b"mine"
    rows_of("text", "-c", "4", "--plot", "a.png", "-f")
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch, capsys):
    monkeypatch.delattr(batlz.sweep, "plot")
    monkeypatch.delitem(sys.modules, "batlz.sweep.plot")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["sweep", "text", "--plot", "a.png"]) == 1
    output = capsys.readouterr()
    assert "batlz[plot]" in output.err and not output.out


def test_without_memory_only_fast_is_swept(monkeypatch, capsys):
    Path("long").write_bytes(TEXT * 10)
    monkeypatch.setattr(memory, "available_memory", lambda: 1 << 20)
    assert main(["sweep", "long", "--plot", "a.svg"]) == 1
    output = capsys.readouterr()
    assert "--window" in output.err and not output.out and not Path("a.svg").exists()
    assert main(["sweep", "long", "--parser", "fast", "-c", "8", "--json", "--plot", "a.svg"]) == 0
    output = capsys.readouterr()
    assert output.err.count("overheads are left out") == 1
    assert [(row["parser"], row["overhead"]) for row in json.loads(output.out)] == [("fast", None)]


def test_an_interrupted_sweep_prints_the_runs_that_ended(monkeypatch, capsys):
    compress = batlz.compress

    def interrupted(text, c, *args, **options):
        if c == 5:
            raise KeyboardInterrupt
        return compress(text, c, *args, **options)

    monkeypatch.setattr(batlz, "compress", interrupted)
    assert main(["sweep", "text", "-c", "4,5", "--json"]) == 130
    assert [row["c"] for row in json.loads(capsys.readouterr().out)] == [None, 4]


@pytest.mark.parametrize(
    ("args", "status", "words"),
    [
        (["missing"], 1, "missing: " if WINDOWS else "missing: No such file"),
        (["empty"], 1, "is empty"),
        (["text", "-c", "9:3"], 2, "rising range"),
        (["text", "-c", "1:9:0"], 2, "rising range"),
        (["text", "-c", "4,"], 2, "whole number"),
        (["text", "--parser", "best"], 2, "unknown parser"),
        (["text", "--json", "--csv"], 2, "not allowed"),
        (["text", "--plot", "a.txt"], 1, "image format"),
        (["text", "--plot", "missing/a.png"], 1, "missing" if WINDOWS else "No such file"),
    ],
)
def test_refusals(args, status, words, capsys):
    Path("empty").touch()
    with pytest.raises(SystemExit) as ended:
        sys.exit(main(["sweep", *args]))
    (line,) = capsys.readouterr().err.splitlines()
    assert ended.value.code == status and words in line
