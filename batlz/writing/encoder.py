"""Text, members and stored files in; the bytes of one file out, front to back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from batlz.format.container import Summary
from batlz.format.tables.metadata import encode_metadata
from batlz.format.tables.table import Row
from batlz.format.tree import Fetch
from batlz.parse.fast.streaming import FastParser, reads_back
from batlz.parse.incremental import StreamParser
from batlz.reading.open_file import OpenFile
from batlz.resolve.chain_lengths import chain_chunks
from batlz.settings import Settings
from batlz.support.binary import READ_SIZE
from batlz.writing.documents import Documents
from batlz.writing.joining import join
from batlz.writing.parser_setup import start_parser
from batlz.writing.readback import ReadBack, Spool
from batlz.writing.sections import Sections


class Encoder:
    """It either parses text, after at most one stored file (`extend`), or joins stored files (`join`).

    A parallel conversion parses by itself, and gives its pages to `sections`.
    """

    def __init__(
        self, write: Callable[[bytes], object], settings: Settings, fetch: Fetch | None = None
    ) -> None:
        """`fetch` returns bytes that were written. Without it, the encoder keeps a copy if it needs one."""
        self._settings = settings
        self._spool: Spool | None = None
        if fetch is None and settings.parser == "fast" and (settings.c is None or reads_back(settings.reach)):
            self._spool = Spool(write)
            write, fetch = self._spool.write, self._spool.fetch
        self.sections = Sections(write, settings)
        self._read_back = ReadBack(self.sections, fetch) if fetch else None
        self.old: OpenFile | None = None
        self.names = self.sections.names
        self.documents = Documents(self.sections, settings.fasta)
        self.segments = 0  # Those whose pages are given to `sections` by others.
        self._parser: StreamParser | None = None
        self._short = bytearray()  # Short documents, which go to the parser together.
        self._summaries: list[Summary] = []

    @property
    def length(self) -> int:
        return self.sections.length

    @property
    def checksum(self) -> int:
        """Of the documents that have ended."""
        return self.sections.checksum

    @property
    def records(self) -> int:
        return self.sections.records.count

    def write(self, data: bytes | memoryview) -> None:
        for start in range(0, len(data), READ_SIZE):
            self._parse(self.documents.feed(data[start : start + READ_SIZE]))

    def write_document(self, chunks: Iterable[bytes | memoryview]) -> int:
        """Write chunks, end the document, and return how many bytes they had."""
        if type(chunks) is tuple and len(chunks) == 1 and self.documents.take_short(data := bytes(chunks[0])):
            self.sections.parsed_length += len(data)
            self._short += data
            if len(self._short) >= READ_SIZE:
                self._feed_short()
            return len(data)
        start = self.length
        for chunk in chunks:
            self.write(chunk)
        self.end_document()
        return self.length - start

    def end_document(self) -> None:
        self._parse(self.documents.end())

    def add_member(self, row: Row) -> None:
        self.sections.add_member(row)

    def add_metadata(self, metadata: Mapping[str, Any]) -> None:
        """Take metadata that was checked alone. Beside that of joined files it may still be too long."""
        known = self.sections.metadata
        mixed = bool(known and metadata)
        known.update(metadata)
        if mixed:
            encode_metadata(known)

    def join(self, stored: OpenFile, prefix: bytes = b"") -> None:
        join(self.sections, self.documents, stored, prefix)
        self._summaries.append(stored.summary)

    def extend(self, stored: OpenFile) -> None:
        """Start with a stored file, and let the new text copy from it."""
        self.join(stored)
        self.old = stored
        self.documents.old_text = stored.text

    def finish(self) -> dict[str, Any]:
        """Write the rest of the file, and return its `info`."""
        self.end_document()
        self._feed_short()
        if self._parser:
            for phrases in self._parser.finish():
                self.sections.add_phrases(phrases)
        if isinstance(self._parser, FastParser):
            self.sections.anchors = [self._parser.anchors()]
        self.sections.flush()
        info = self.sections.seal(self._summary())
        self.close()
        return info

    def close(self) -> None:
        """Let go of threads, memory and temporary files."""
        self._parser = None
        self.sections.close()
        if self._read_back:
            self._read_back.close()
        if self._spool:
            self._spool.close()

    def read_back(self) -> ReadBack:
        assert self._read_back is not None, "these settings were not expected to read far text"
        return self._read_back

    def _longest_new_chain(self) -> int:
        if not isinstance(self._parser, FastParser) and not self.segments:
            return self._parser.longest_chain if self._parser else 0
        # The `fast` parser knows only a bound for each phrase.
        start, end = self.old.text.resolver.length if self.old else 0, self.sections.parsed_length
        chunks = chain_chunks(self.read_back().text_up_to(end).resolver, start, end)
        return max(int(chunk.max()) for chunk in chunks)

    def _summary(self) -> Summary:
        c, joined = self._settings.c, self._summaries
        parsers = {summary.parser for summary in joined}
        if self._parser or self.segments or not joined:
            parsers.add(self._settings.parser)
        return Summary(
            length=self.length,
            c=max([self._longest_new_chain(), *(summary.c for summary in joined)]) if c is None else c,
            phrases=self.sections.phrases.count,
            segments=(self._parser is not None) + self.segments + sum(summary.segments for summary in joined),
            checksum=self.sections.checksum,
            bounded=c is not None,
            parser=parsers.pop() if len(parsers) == 1 else "mixed",
            has_elias_fano=self.sections.phrases.has_elias_fano,
            has_entropy_coded=self.sections.phrases.has_entropy_coded,
        )

    def _parse(self, data: bytes) -> None:
        if data:
            self._feed_short()
            self.sections.parsed_length += len(data)
            self._feed(data, self.documents.in_fasta)

    def _feed_short(self) -> None:
        if self._short:
            short, self._short = self._short, bytearray()
            self._feed(memoryview(short), False)

    def _feed(self, data: bytes | memoryview, in_fasta: bool) -> None:
        if self._parser is None:
            self._parser = start_parser(
                self._settings,
                lambda start, end: self.read_back().read(start, end),
                self.old,
                self.sections.anchors[-1],
            )
        for phrases in self._parser.feed(data, in_fasta):
            self.sections.add_phrases(phrases)
