"""Time `batlz convert --append` by the clock, beside what it saves. Every byte is checked.

--line appends one line to the batlz file of a corpus, against `cp` and `sync` of that file.
--last appends the last input to a file of the others, against converting them all at once.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from statistics import median

from commands import Usage, batlz_command, check_same, check_text, output_of, preload, run, stored_copy
from measure import announce, figure, input_file, input_folder, input_path, positive, print_columns


def copy(source: Path, target: Path) -> Usage:
    target.unlink(missing_ok=True)
    return run(["sh", "-c", 'cp "$0" "$1" && sync "$1"', source, target])


def one_line(source: Path, stored: Path, rounds: int, work: Path) -> dict[str, str]:
    line, target = work / "line", work / "appended.batlz"
    line.write_bytes(b"hello\n")
    preload(stored)
    copies, appends = [], []
    for _ in range(rounds):
        copies.append(copy(stored, target).seconds)
        appends.append(run(batlz_command("convert", "-q", "--append", line.name, "-o", target), cwd=work))
    check_text(target, source, line)
    seconds = median(usage.seconds for usage in appends)
    return {
        "batlz file, MB": figure(stored.stat().st_size / 1e6),
        "append, s": figure(seconds),
        "`cp` and `sync`, s": figure(median(copies)),
        "append ÷ `cp` and `sync`": figure(seconds / median(copies)),
        "append, peak MB": figure(max(usage.memory for usage in appends) / 1e6),
        "bytes added": f"{target.stat().st_size - stored.stat().st_size:,}",
    }


def last_input(inputs: list[Path], unpack: bool, work: Path) -> dict[str, dict[str, str]]:
    together, appended = work / "together.batlz", work / "appended.batlz"
    # Releases often have the same top folder.
    convert = batlz_command("convert", "-q", "--prefix={input}" if unpack else "--no-unpack")
    preload(*(file for path in inputs for file in (path, *path.rglob("*")) if file.is_file()))
    at_once = run([*convert, *inputs, "-o", together])
    run([*convert, *inputs[:-1], "-o", appended])
    append = run([*convert, "--append", inputs[-1], "-o", appended])
    if not unpack and all(path.is_file() for path in inputs):
        check_text(together, *inputs)
        check_text(appended, *inputs)
    else:
        # The checksum that verify compares was taken from the inputs as they were unpacked.
        run(batlz_command("verify", "-q", appended))
        texts = (output_of(batlz_command("cat", path)) for path in (appended, together))
        check_same(*texts, "the appended text")
    first, second = (
        {"file, MB": path.stat().st_size / 1e6, "time, s": usage.seconds, "peak MB": usage.memory / 1e6}
        for path, usage in ((appended, append), (together, at_once))
    )
    return {
        "the last appended": {key: figure(value) for key, value in first.items()},
        "all at once": {key: figure(value) for key, value in second.items()},
        "ratio": {key: f"{first[key] / second[key]:.3f}" for key in first},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--line", metavar="FILE", type=input_file, nargs="+", default=[], help="corpora")
    add("--last", metavar="INPUT", type=input_path, nargs="+", default=[], help="files, folders or archives")
    add("--no-unpack", action="store_true", help="store the inputs of --last as they are")
    add("--rounds", type=positive, default=3, help="for --line")
    add("--kept", metavar="FOLDER", type=input_folder, help="take the batlz files of `bench.py --keep`")
    args = parser.parse_args()
    if len(args.last) == 1 or not (args.line or args.last):
        parser.error("give --line a file, or --last at least two inputs")
    announce()
    columns = {}
    for source in args.line:
        with tempfile.TemporaryDirectory() as folder:
            stored = stored_copy(source, args.kept, Path(folder))
            columns[source.name] = one_line(source, stored, args.rounds, Path(folder))
    if columns:
        print_columns("appending one line", columns)
    if args.last:
        with tempfile.TemporaryDirectory() as folder:
            print_columns(f"{len(args.last)} inputs", last_input(args.last, not args.no_unpack, Path(folder)))


if __name__ == "__main__":
    main()
