"""How many newlines come before a position, from the phrases and without reading the text.

The count inside a copy is the count at its start, plus what its source has up to the same offset. So with two
counts kept for each phrase, a question takes one chain, and ends in a bit map of the explicit newlines.
Building takes two chains and 24 bytes for each phrase, and 9 bits for each 8 explicit bytes.
"""

# compiled: search

from typing import Final, final

from librt.strings import BytesWriter
from librt.vecs import append, vec
from mypy_extensions import i64, u8, u64

from batlz.format.codes.words import ones_before
from batlz.format.pages import find
from batlz.search.explicit_bytes import ExplicitBytes
from batlz.search.line_edges import newline_marks
from batlz.search.phrase_table import PhraseTable
from batlz.search.source import Source
from batlz.support.integers import ALL_BITS

_BLOCK_BITS: Final = 20
_GROUP_BITS: Final = 9  # A count is kept for each 2^9 explicit bytes, whose bits fill one cache line.
_GROUP: Final = 1 << _GROUP_BITS
_GATHER: Final = 0x0102_0408_1020_4080  # Moves the lowest bit of byte k to bit 56 + k.


@final
class NewlineCounts:
    """Is built from the start of the parsed bytes, and answers for positions before `end`."""

    def __init__(self, source: Source) -> None:
        self.end: i64 = 0
        self._resolver = source.text.resolver
        self._phrases = PhraseTable(source, source.memory)
        self._explicit = ExplicitBytes(source, _BLOCK_BITS, 0)
        self._bits: list[bytes] = []
        self._groups = vec[i64]([0])
        self._firsts = vec[i64]()  # For each page, where the counts of its phrases start.
        # For each phrase: the newlines before it, those before its source, and those in copies up to its run.
        # The source of a reversed copy counts to its end.
        self._counts = vec[i64]()
        self._total: i64 = 0

    def extend(self) -> bool:
        """Take a step, and tell whether memory allowed it."""
        page = self._phrases.page(self.end)
        if self._phrases.end < page.end:
            return False
        if self._explicit.loaded < page.fields[2 * page.count + 1]:
            self._add_block(self._explicit.load())
            return True
        self._firsts = append(self._firsts, len(self._counts))
        for index in range(page.count):
            start, run_start, end, link, explicit = page.phrase(index)
            at_source: i64 = 0
            if start < run_start:
                at_source = self._count(start - link, 0) if link > 0 else self._count(-link - start, 1)
            self._counts = append(append(self._counts, self._total), at_source)
            at_run = self._count(run_start - 1, 1) if start < run_start else self._total
            in_copies = at_run - self._explicit_before(explicit)
            self._counts = append(self._counts, in_copies)
            self._total = in_copies + self._explicit_before(explicit + end - run_start)
        self.end = page.end
        return True

    def up_to(self, position: i64) -> i64:
        """Return the count before a position, which may also be `end`."""
        return self._total if position == self.end else self._count(position, 0)

    def _count(self, position: i64, itself: i64) -> i64:
        """With an `itself` of 1, the byte at the position counts too."""
        counts = self._counts
        total: i64 = 0
        sign: i64 = 1
        for _hop in range(self._resolver.c + 1):
            number = self._phrases.page_number(position)
            page = self._phrases.pages[number]
            index = find(page, position)
            start, run_start, _end, link, explicit = page.phrase(index)
            first = self._firsts[number] + 3 * index
            if position >= run_start:
                in_runs = self._explicit_before(explicit + position - run_start + itself)
                return total + sign * (counts[first + 2] + in_runs)
            if link < 0:
                total += sign * (counts[first] + counts[first + 1])
                position, sign, itself = -link - position, -sign, 1 - itself
            else:
                periods = i64(1) if position - start < link else (position - start) // link + 1
                total += sign * periods * (counts[first] - counts[first + 1])
                position -= periods * link
        raise self._resolver.too_deep()

    def _explicit_before(self, position: i64) -> i64:
        count, inside = self._groups[position >> _GROUP_BITS], position & (_GROUP - 1)
        if inside == 0:
            return count
        first = ((position - inside) & self._explicit.mask) >> 3
        return count + ones_before(self._bits[position >> _BLOCK_BITS], first, inside)

    def _add_block(self, block: bytes) -> None:
        if len(block) % _GROUP:
            block += bytes(_GROUP - len(block) % _GROUP)
        out = BytesWriter()
        count = self._groups[len(self._groups) - 1]
        for group in range(i64(len(block)) >> _GROUP_BITS):
            sums: u64 = 0  # Byte k counts the newlines at k modulo 8, of which there are at most 64.
            for index in range(i64(_GROUP >> 3)):
                marks = newline_marks(block, _GROUP * group + 8 * index)
                out.append(u8(((marks * _GATHER) & ALL_BITS) >> 56))
                sums += marks
            for byte in range(i64(8)):
                count += i64((sums >> u64(8 * byte)) & 255)
            self._groups = append(self._groups, count)
        self._bits.append(out.getvalue())
