"""How quickly the calling process of `convert` gets through its inputs, with one job and with several.

    python tools/benchmarks/bench_inputs.py --jobs 2 linux-*.tar.xz
    python tools/benchmarks/bench_inputs.py --jobs 2 --shards gzip,bgzip,zstd,xz,bzip2 FOLDER

Nothing is parsed. With --shards, the files of FOLDER are first joined and packed as shards in a temporary
folder. The peer is the same decompressor in a plain loop. "caller" is the CPU time of the calling thread,
which is the part that more cores cannot shorten.
"""

import argparse
import bz2
import lzma
import struct
import tempfile
import time
import warnings
from contextlib import closing
from pathlib import Path

import zstandard
from zlib_ng import gzip_ng, zlib_ng

from batlz.conversion.inputs import compressed
from batlz.conversion.inputs.item import with_head
from batlz.conversion.inputs.sources import Sources
from batlz.support.binary import chunks_of

SHARD = 8 << 20
BGZF_BLOCK = 0xFF00


def bgzip(data):
    blocks = []
    for at in range(0, len(data) + BGZF_BLOCK, BGZF_BLOCK):
        content = data[at : at + BGZF_BLOCK]
        body = zlib_ng.compress(content, wbits=-15)
        header = bytes.fromhex("1f8b08040000000000ff060042430200") + struct.pack("<H", len(body) + 25)
        blocks += [header, body, struct.pack("<II", zlib_ng.crc32(content), len(content))]
    return b"".join(blocks)


# For each kind its suffix, its packer and the size of a shard. bgzip is one file, to be cut into pieces.
KINDS = {
    "gzip": (".gz", lambda data: gzip_ng.compress(data, 6), SHARD),
    "bgzip": (".gz", bgzip, 1 << 40),
    "zstd": (".zst", zstandard.compress, SHARD),
    "xz": (".xz", lambda data: lzma.compress(data, preset=0), SHARD),
    "bzip2": (".bz2", bz2.compress, SHARD),
}


def plain_loop(paths):
    for path in paths:
        with open(path, "rb") as file:
            head, chunks = with_head(chunks_of(file))
            for _ in compressed.unpack(compressed.recognise(head), head, chunks):
                pass


def walk(inputs, jobs):
    with closing(Sources(inputs, "all", lambda _: None, by_path=True, jobs=jobs).items()) as items:
        for item in items:
            for _ in item.chunks:
                pass


def timed(function, *args):
    clocks = time.perf_counter, time.process_time, time.thread_time
    before = [clock() for clock in clocks]
    function(*args)
    return [clock() - start for clock, start in zip(clocks, before, strict=True)]


def compare(label, inputs, files, jobs, rounds):
    runs = {
        "plain loop": (plain_loop, files),
        "1 job": (walk, inputs, 1),
        f"{jobs} jobs": (walk, inputs, jobs),
    }
    best = {name: min(timed(*run) for _ in range(rounds)) for name, run in runs.items()}
    for name, (clock, cpu, caller) in best.items():
        speed = best["plain loop"][0] / clock
        print(f"| {label} | {name} | {clock:.2f} | {speed:.2f} | {cpu:.2f} | {caller:.2f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("inputs", nargs="+", type=Path)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--shards", type=lambda kinds: kinds.split(","), default=[])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| input | way | clock, s | speed | CPU, s | caller, s |\n|---|---|--:|--:|--:|--:|")
    if not args.shards:
        compare("as given", args.inputs, args.inputs, args.jobs, args.rounds)
        return
    files = (path for top in args.inputs for path in sorted(top.rglob("*")) if path.is_file())
    text = b"".join(path.read_bytes() for path in files)
    for kind in args.shards:
        suffix, pack, size = KINDS[kind]
        with tempfile.TemporaryDirectory() as folder:
            for at in range(0, len(text), size):
                Path(folder, f"{at}{suffix}").write_bytes(pack(text[at : at + size]))
            compare(kind, [folder], list(Path(folder).iterdir()), args.jobs, args.rounds)


if __name__ == "__main__":
    main()
