"""What `batlz grep` prints for a document: lines with their context, matches, a count or a name."""

# compiled: search

from collections.abc import Callable
from typing import Any, Final, final

from librt.strings import BytesWriter
from mypy_extensions import i64, u8

from batlz.search.line_edges import NEWLINE, line_end, line_start
from batlz.search.matching_lines import Block, MatchingLines
from batlz.search.patterns import Matcher
from batlz.support.copying import copy_into
from batlz.support.names import decode_name, printable

# In bytes.
_BUFFER: Final = 1 << 15
_CONTEXT_READ: Final = 1024  # At a time, where the context lies outside the block at hand.


@final
class Colors:
    """`codes` are for the terminal, under their names in GREP_COLORS. `erase` clears the rest of a line."""

    def __init__(self, codes: dict[str, str], erase: bytes) -> None:
        self.starts = {name: b"\33[" + code.encode() + b"m" + erase for name, code in codes.items() if code}
        self._end = b"\33[m" + erase

    def painted(self, name: str, text: bytes) -> bytes:
        return self.starts[name] + text + self._end if name in self.starts else text


@final
class Printer:
    """`args` are the options. On a terminal, control characters are escaped and lines show at once."""

    def __init__(
        self, args: Any, matcher: Matcher, colors: Colors, on_terminal: bool, write: Callable[[bytes], None]
    ) -> None:
        self.with_names = False
        self._listing: bool | None = None if args.quiet else args.listing
        self._counts: bool = args.count and not args.quiet and args.listing is None
        self.prints_lines: bool = not (args.quiet or args.count) and args.listing is None
        self._most: i64 = args.max_count if self.prints_lines or self._counts else min(1, args.max_count)
        before: int | None = args.context if args.before_context is None else args.before_context
        after: int | None = args.context if args.after_context is None else args.after_context
        self._before: i64 = before or 0
        self._after: i64 = after or 0
        self._divides_groups = before is not None or after is not None
        self._invert: bool = args.invert_match
        self._only_matching: bool = args.only_matching
        self._with_numbers: bool = args.line_number
        self._with_offsets: bool = args.byte_offset
        self._matcher = matcher
        self._colors = colors
        self._is_plain = not (colors.starts or on_terminal)
        self._on_terminal = on_terminal
        self._write = write
        self._colon, self._dash = colors.painted("se", b":"), colors.painted("se", b"-")
        self._out = BytesWriter()
        self._name = b""
        self._has_group = False
        # Where the last printed line ends, or -1. Then the next line's number, and the context still due.
        self._printed: i64 = -1
        self._next_number: i64 = 0
        self._pending: i64 = 0
        # The range that it lies in, and a block that is near.
        self._floor: i64 = 0
        self._ceiling: i64 = 0
        self._shift: i64 = 0
        self._near = Block(0, b"", 0, 0)

    def print_document(self, name: bytes, lines: MatchingLines) -> bool:
        """Tell whether it has a selected line."""
        if self._on_terminal:
            name = printable(decode_name(name)).encode()
        self._name = name if self._is_plain else self._colors.painted("fn", name)
        self._printed, self._ceiling = -1, -1
        count: i64 = 0
        while count < self._most:
            block = lines.next_block()
            if block is None:
                break
            selected = min(len(block.lines) // 3, self._most - count)
            count += selected
            if self.prints_lines:
                self._print_block(lines, block, selected)
        self._print_pending(lines, self._ceiling)
        if self._counts:
            self._out.write((self._name + self._colon if self.with_names else b"") + b"%d\n" % int(count))
        elif self._listing is not None and self._listing == (count > 0):
            self._out.write(self._name + b"\n")
        if self._on_terminal or len(self._out) >= _BUFFER:
            self.flush()
        return count > 0

    def flush(self) -> None:
        if len(self._out):
            data = self._out.getvalue()
            self._out.truncate(0)
            self._write(data)

    def _print_block(self, lines: MatchingLines, block: Block, count: i64) -> None:
        if self._ceiling != lines.end:
            self._print_pending(lines, self._ceiling)
            self._floor, self._ceiling, self._shift, self._printed = lines.start, lines.end, lines.shift, -1
        self._near = block
        fields = block.lines
        for index in range(count):
            start, end, number = fields[3 * index], fields[3 * index + 1], fields[3 * index + 2]
            if self._divides_groups:
                self._print_context(lines, block.base + start, number)
                self._near = block
            self._print_line(block, start, end, number, True)
            self._pending = self._after
        if count == len(fields) // 3:
            self._print_pending(lines, block.base + block.last)
        if self._on_terminal:
            self.flush()

    def _print_context(self, lines: MatchingLines, start: i64, number: i64) -> None:
        """Print what comes between the last selected line and the one at `start`."""
        self._print_pending(lines, start)
        first, floor = start, max(self._floor, self._printed)
        count: i64 = 0
        while count < self._before and first > floor:
            block = self._block_at(lines, first - 1, max(floor, first - _CONTEXT_READ))
            first = block.base + line_start(block.data, block.first, first - 1 - block.base)
            count += 1
        if self._has_group and first != self._printed:
            self._out.write(self._colors.painted("se", b"--") + b"\n")
        self._has_group = True
        self._printed, self._next_number, self._pending = first, number - count, count
        self._print_pending(lines, start)

    def _print_pending(self, lines: MatchingLines, end: i64) -> None:
        while self._pending and self._printed < end:
            block = self._block_at(lines, self._printed, self._printed)
            start = self._printed - block.base
            self._print_line(block, start, line_end(block.data, start, block.last), self._next_number, False)
            self._pending -= 1
        if end == self._ceiling:
            self._pending = 0

    def _block_at(self, lines: MatchingLines, position: i64, first: i64) -> Block:
        """Return a block that holds a position. If it must be read, that is from `first` on."""
        if not self._near.holds(position):
            last = min(self._ceiling, first + _CONTEXT_READ)
            self._near = lines.lines_round(self._floor, first, last, self._ceiling)
        return self._near

    def _print_line(self, block: Block, start: i64, end: i64, number: i64, selected: bool) -> None:
        out, offset = self._out, block.base + start + self._shift
        self._printed, self._next_number = block.base + end + 1, number + 1
        color = "ms" if selected else "mc"
        if self._only_matching:
            if selected != self._invert:
                line = block.data[start:end]
                for first, last in self._matcher.spans(line):
                    self._print_head(number, offset + first, selected)
                    out.write(self._colors.painted(color, self._shown(line[first:last])))
                    out.append(NEWLINE)
        else:
            self._print_head(number, offset, selected)
            if self._is_plain:
                copy_into(out, block.data, start, end)
            else:
                self._print_painted(block.data[start:end], color if selected != self._invert else "")
            out.append(NEWLINE)
        if len(out) >= _BUFFER:
            self.flush()

    def _print_head(self, number: i64, offset: i64, selected: bool) -> None:
        divider = self._colon if selected else self._dash
        if self.with_names:
            self._out.write(self._name)
            self._out.write(divider)
        if self._with_numbers:
            self._print_number("ln", number, divider)
        if self._with_offsets:
            self._print_number("bn", offset, divider)

    def _print_number(self, color: str, number: i64, divider: bytes) -> None:
        out = self._out
        if self._is_plain:
            unit: i64 = 1
            while 10 * unit <= number:
                unit *= 10
            while unit:
                out.append(u8(48 + number // unit % 10))
                unit //= 10
        else:
            out.write(self._colors.painted(color, str(number).encode()))
        out.write(divider)

    def _print_painted(self, line: bytes, color: str) -> None:
        done = 0
        for first, last in self._matcher.spans(line) if color in self._colors.starts else []:
            self._out.write(self._shown(line[done:first]))
            self._out.write(self._colors.painted(color, self._shown(line[first:last])))
            done = last
        # The line end of Windows does no harm.
        rest = line[done:].removesuffix(b"\r")
        self._out.write(self._shown(rest) + line[done + len(rest) :])

    def _shown(self, text: bytes) -> bytes:
        if not self._on_terminal:
            return text
        return "\t".join([printable(part) for part in decode_name(text).split("\t")]).encode()
