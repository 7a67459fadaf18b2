"""What a worker reads: a *part* of the text, which is a list of pieces of files."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import IO, Final, NamedTuple, Protocol

from batlz.conversion.inputs.compressed import is_compressed
from batlz.conversion.inputs.folders import GONE
from batlz.conversion.inputs.item import HEAD_SIZE, with_head
from batlz.conversion.inputs.shrinking import SHRANK
from batlz.conversion.parallel.shared_text import open_input
from batlz.conversion.parallel.stored_copy import StoredFile
from batlz.conversion.rewriting import TextSink, write_range
from batlz.errors import BatlzError
from batlz.fasta.unwrap import SAMPLE_SIZE, is_fasta
from batlz.support.binary import READ_SIZE
from batlz.support.progress import Tally

# What is known of a piece.
PLAIN: Final = 0
FASTA: Final = 1  # It starts and ends where a record or the document does.
UNSEEN: Final = 2  # It is a whole document, which may be either.

_STORED_CACHE_SIZE: Final = 256 << 20  # For a file that is being recompressed.

# A path, where the piece starts in it, its size and its kind. A relative path lies in the work folder.
Piece = tuple[str, int, int, int]


class StoredRange(NamedTuple):
    """A part of the text of a batlz file. It cuts no FASTA record."""

    file: StoredFile
    start: int
    end: int


# Takes a worker's findings on a part, and returns work that adds the part's members to the file.
Settle = Callable[["Findings"], Callable[[], None]]


class Sink(TextSink, Protocol):
    def write_plain(self, data: bytes, piece: Piece, offset: int) -> None:
        """Take bytes that are no FASTA, and lie at this offset of the piece's file."""


@dataclass
class Findings:
    """What was not as the caller thought, by the number of the piece."""

    vanished: dict[int, OSError] = field(default_factory=dict)
    shorter: dict[int, int] = field(default_factory=dict)  # The size that a whole file turned out to have.
    shrunk: set[int] = field(default_factory=set)  # Those of them that are not merely files of /sys.
    heads: dict[int, bytes] = field(default_factory=dict)  # Of whole files that are compressed.


def read_part(folder: str, part: list[Piece] | StoredRange, find_fasta: bool, sink: Sink) -> Findings:
    findings = Findings()
    if isinstance(part, StoredRange):
        with closing(part.file.open(_STORED_CACHE_SIZE)) as stored:
            stored.allow_long_chains()
            write_range(stored, part.start, part.end, sink, Tally(None))
        return findings
    sink.documents.find_fasta = False
    for number, piece in enumerate(part):
        path, offset, size, kind = piece
        try:
            file = open_input(os.path.join(folder, path))
        except GONE as error:
            findings.vanished[number] = error
            continue
        with file:
            chunks = read_range(file, offset, size, kind == UNSEEN)
            is_sequences = kind == FASTA
            if kind == UNSEEN:
                head, chunks = with_head(chunks, SAMPLE_SIZE)
                is_sequences = find_fasta and is_fasta(head)
                if is_compressed(head):
                    findings.heads[number] = head[:HEAD_SIZE]
            sink.documents.sure_of_fasta = is_sequences
            for chunk in chunks:
                if is_sequences:
                    sink.write(chunk)
                else:
                    sink.write_plain(chunk, piece, offset)
                offset += len(chunk)
            sink.end_document()
            if kind == UNSEEN and offset < size:
                findings.shorter[number] = offset
                if os.fstat(file.fileno()).st_size != size:
                    findings.shrunk.add(number)
    return findings


def read_range(file: IO[bytes], start: int, size: int, may_end_early: bool = False) -> Iterator[bytes]:
    try:
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            raise BatlzError(f"{file.name}: it was replaced while it was being converted")
        if start:
            file.seek(start)
        while size and (chunk := file.read(min(size, READ_SIZE))):
            size -= len(chunk)
            yield chunk
    except OSError as error:
        error.filename = file.name
        raise
    if size and not may_end_early:
        raise BatlzError(f"{file.name}: {SHRANK}")
