"""The text that a scan has passed and will copy from again, within the memory that it may borrow.

A scan makes its text in chunks. The latest few are kept whole. Of an older one, only those blocks are kept
that `foresight` has found a later copy of. Neighbouring blocks are kept as one piece.

Time is counted in chunks. Each piece is *due* at the time when it is likely to be used next: one that has
four uses in the next 100 chunks is due in 25. Then it is reviewed, and what has no use left is dropped. When
memory is short, the piece that is due last gives way. So if each version copies the one before, and is
twice too long to be kept, half of it still is.
"""

# compiled: core

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i32, i64, mypyc_attr

from batlz.resolve.tiers import Tiers

CHUNK_BITS: Final = 20
CHUNK: Final = 1 << CHUNK_BITS  # Long enough to share among threads, short enough for the processor's cache.

_BLOCK_BITS: Final = 12  # A shorter block would waste less on a short copy, but cost more time on a long one.
_BLOCK: Final = 1 << _BLOCK_BITS
_BLOCKS: Final = CHUNK >> _BLOCK_BITS  # In a chunk.
_MOST_RECENT: Final = 8  # Chunks that are kept whole.
_MOST_USES: Final = 1 << 20  # So that a count fits in 32 bits.
_MOST_BLOCKS_IF_SHORT: Final = 32  # In a piece while memory is short, so that little gives way at a time.

# Bytes of memory, besides the text.
_PIECE_COST: Final = 160
_NOTES_COST: Final = 16 * _BLOCKS + 300


@final
@mypyc_attr(acyclic=True)
class _Piece:
    """The blocks from `first` up to `stop` of chunk `number`."""

    def __init__(self, data: bytes, number: i64, first: i64, stop: i64) -> None:
        self.data = data
        self.number = number
        self.first = first
        self.stop = stop


@final
@mypyc_attr(acyclic=True)
class _Notes:
    """What is known of each block of one chunk: the time of its last use, its uses to come, and its piece."""

    def __init__(self) -> None:
        self.last_use = vec[i32]([0] * _BLOCKS)
        self.uses = vec[i32]([0] * _BLOCKS)
        self.pieces: list[_Piece | None] = [None] * _BLOCKS
        self.holds: i64 = 1  # One for each piece, and one while the chunk is whole. At 0 the notes go.


@final
class KeptText:
    """Chunk 0 starts at the position `origin`. A position takes `width` bytes, which is 1 for text."""

    def __init__(self, tiers: Tiers, origin: i64, most: i64, width: i64) -> None:
        self._tiers = tiers
        self.size: i64 = 0  # The bytes that it has borrowed.
        self.most = max(0, min(most, tiers.spare()))
        self.origin = origin
        self.now: i64 = 0  # The number of the next chunk.
        self._block_size = _BLOCK * width
        self.recent_count = max(1, min(_MOST_RECENT, self.most // (8 * CHUNK * width)))
        self._recent = [b""] * self.recent_count
        self._notes: list[_Notes | None] = []
        self._due: dict[int, list[_Piece]] = {}
        self._latest_due: i64 = 0  # No piece is due later than this.
        self._borrow((self.recent_count - 1) * CHUNK * width)

    def __del__(self) -> None:
        self._borrow(-self.size)

    def find(self, position: i64) -> tuple[bytes, i64]:
        """Return the chunk or piece that holds a position, and the position's offset in that, or else b""."""
        offset = position - self.origin
        number = offset >> CHUNK_BITS
        if offset < 0 or number >= self.now:
            return b"", 0
        offset &= CHUNK - 1
        if number >= self.now - self.recent_count:
            return self._recent[number % self.recent_count], offset
        notes = self._notes[number]
        piece = None if notes is None else notes.pieces[offset >> _BLOCK_BITS]
        if piece is None:
            return b"", 0
        return piece.data, offset - piece.first * _BLOCK

    def expect(self, start: i64, end: i64, time: i64, extra_uses: i64) -> None:
        """Note that chunk number `time` copies a range. Its first block counts `extra_uses` more."""
        block = max(0, start - self.origin) >> _BLOCK_BITS
        stop = min((end - self.origin + _BLOCK - 1) >> _BLOCK_BITS, (time - self.recent_count) * _BLOCKS)
        while block < stop:
            notes = self._notes_of(block // _BLOCKS)
            following = min(stop, (block | (_BLOCKS - 1)) + 1)
            if notes is not None:
                last_use, uses = notes.last_use, notes.uses
                for index in range(block & (_BLOCKS - 1), ((following - 1) & (_BLOCKS - 1)) + 1):
                    if i64(last_use[index]) != time:  # One chunk unpacks a page once, whatever its copies.
                        last_use[index] = i32(time)
                        uses[index] = i32(min(i64(uses[index]) + 1 + extra_uses, _MOST_USES))
                    extra_uses = 0
            block = following

    def add(self, chunk: bytes) -> None:
        """Take the next chunk, or b"" for one that could not be made."""
        number, slot = self.now - self.recent_count, self.now % self.recent_count
        leaving, self._recent[slot] = self._recent[slot], chunk
        self.now += 1
        while len(self._notes) < self.now:
            self._notes.append(None)
        for piece in self._due.pop(self.now - 1, []):
            self._review(piece)
        notes = self._notes[number] if number >= 0 else None
        if notes is not None:
            self._keep_needed(notes, _Piece(leaving, number, 0, len(leaving) // self._block_size))
            self._release(notes, number)
        self._tiers.trim_pages()

    def _notes_of(self, number: i64) -> _Notes | None:
        """Return None for a chunk of which it is too late to keep anything."""
        while len(self._notes) <= number:
            self._notes.append(None)
        notes = self._notes[number]
        if notes is None and number >= self.now - self.recent_count:
            notes = self._notes[number] = _Notes()
            self._borrow(_NOTES_COST)
        return notes

    def _keep_needed(self, notes: _Notes, whole: _Piece) -> None:
        """Keep the blocks that have a use left. If memory is short, part those that are due far apart."""
        is_short, size = self._is_short(), self._block_size
        stop = whole.first
        while stop < whole.stop:
            first = stop
            stop += 1
            wait = total = self._wait(notes, first)
            if wait == 0:
                continue
            while stop < whole.stop and (other := self._wait(notes, stop)):
                if is_short and (stop - first == _MOST_BLOCKS_IF_SHORT or not wait < 2 * other < 4 * wait):
                    break
                total += other
                stop += 1
            due = self.now + total // (stop - first) - 1
            if self._make_room((stop - first) * size + _PIECE_COST, due):
                data = whole.data
                if stop - first < whole.stop - whole.first:
                    data = data[(first - whole.first) * size : (stop - whole.first) * size]
                self._keep(notes, _Piece(data, whole.number, first, stop), due)

    def _wait(self, notes: _Notes, index: i64) -> i64:
        """Return how many chunks will likely have been made once a block is next used, or 0 if it is not."""
        wait = i64(notes.last_use[index]) + 1 - self.now
        uses = i64(notes.uses[index])
        if wait <= 0 or uses == 1:
            return max(0, wait)
        # A block that is used all the time need not be reviewed all the time.
        return max(wait // uses, min(wait, _MOST_RECENT))

    def _review(self, piece: _Piece) -> None:
        """A piece that was due has likely had a use. See when the next is due, or cut out what has none."""
        notes = self._notes[piece.number]
        assert notes is not None
        needed: i64 = 0
        total: i64 = 0
        for index in range(piece.first, piece.stop):
            notes.uses[index] = i32(max(1, i64(notes.uses[index]) - 1))
            if wait := self._wait(notes, index):
                needed += 1
                total += wait
        blocks = piece.stop - piece.first
        if needed == blocks or (2 * needed > blocks and not self._is_short()):
            self._schedule(piece, self.now + total // needed - 1)
            return
        notes.holds += 1
        self._drop(piece)
        if needed:
            self._keep_needed(notes, piece)
        self._release(notes, piece.number)

    def _room(self) -> i64:
        return min(self.most - self.size, self._tiers.spare())

    def _is_short(self) -> bool:
        return self._room() < self.most // 4 + CHUNK

    def _make_room(self, size: i64, due: i64) -> bool:
        """Tell whether there is room, once the pieces that are due later have given way."""
        while self._room() < size:
            if self._latest_due <= due:
                return False
            pieces = self._due.get(self._latest_due)
            if pieces:
                self._drop(pieces.pop())
            else:
                self._latest_due -= 1
        return True

    def _keep(self, notes: _Notes, piece: _Piece, due: i64) -> None:
        for index in range(piece.first, piece.stop):
            notes.pieces[index] = piece
        notes.holds += 1
        self._borrow(len(piece.data) + _PIECE_COST)
        self._schedule(piece, due)

    def _schedule(self, piece: _Piece, due: i64) -> None:
        pieces = self._due.get(due)
        if pieces is None:
            pieces = self._due[due] = []
        pieces.append(piece)
        self._latest_due = max(self._latest_due, due)

    def _drop(self, piece: _Piece) -> None:
        notes = self._notes[piece.number]
        assert notes is not None
        for index in range(piece.first, piece.stop):
            notes.pieces[index] = None
        self._borrow(-len(piece.data) - _PIECE_COST)
        self._release(notes, piece.number)

    def _release(self, notes: _Notes, number: i64) -> None:
        notes.holds -= 1
        if notes.holds == 0:
            self._notes[number] = None
            self._borrow(-_NOTES_COST)

    def _borrow(self, size: i64) -> None:
        self.size += size
        self._tiers.borrow(size)
