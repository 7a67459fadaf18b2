#!/usr/bin/env python3
"""Fuzz the reader, the `fast` parser, FASTA unwrapping and the region parser.

    tools/checks/fuzz.py run TARGET CORPUS       needs atheris, and the uncompiled source for coverage
    tools/checks/fuzz.py replay TARGET CORPUS    for the compiled build, where 64-bit overflow shows

A target raises nothing unless it has found a fault.
"""

from __future__ import annotations

import argparse
import itertools
import random
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Final, NamedTuple
from zlib import crc32

sys.path.append(str(Path(__file__).resolve().parent.parent))  # The standalone decoder lies one folder up.

import forge
import fuzz_fasta
import fuzz_files
import fuzz_parser

import batlz
from batlz.format.container import SECTIONS

_SECONDS_FOR_A_HANG: Final = 300  # Instrumented Python takes up to ten for an input, on a quiet machine.
_EDGES: Final = [2**bits + step for bits in (7, 16, 24, 31, 32, 55, 56, 62, 63) for step in (-1, 0, 1)]


class Target(NamedTuple):
    test: Callable[[bytes], None]
    seeds: Callable[[], list[bytes]]


TARGETS: Final = {
    "file": Target(fuzz_files.fuzz_file, fuzz_files.seed_files),
    "page": Target(fuzz_files.fuzz_page, lambda: list(fuzz_files.page_seeds())),
    "parser": Target(fuzz_parser.fuzz_parser, fuzz_parser.seeds),
    "fasta": Target(fuzz_fasta.fuzz_fasta, lambda: fuzz_fasta.FASTA_SEEDS),
    "append": Target(fuzz_fasta.fuzz_append, lambda: fuzz_fasta.FASTA_SEEDS),
    "region": Target(fuzz_fasta.fuzz_region, lambda: fuzz_fasta.REGION_SEEDS),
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
    limits = [
        f"-max_total_time={seconds}",
        "-max_len=4096",
        f"-timeout={_SECONDS_FOR_A_HANG}",
        "-rss_limit_mb=1024",
    ]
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
        pages = fuzz_files.seed_pages()
        inputs = [data for data in inputs if pages[data[0] % len(pages)][1] == section]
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
