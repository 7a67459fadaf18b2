"""The Elias-Fano page of phrases, which a hop searches as it is stored. This is the paper's structure.

    page    kind  varints  starts  explicit  distances  sources  mirrors  [changes]  choices

`starts` and `explicit` are Elias-Fano sequences of where each phrase starts, and of the explicit bytes
before it beyond the shortest run's share. So runs of one length, as the paper's parsers make, cost nothing.

Each copy chooses an entry of three sorted tables, which are Elias-Fano sequences too. Edits keep a distance,
and logs quote the same sources again and again, so the tables are much shorter than the page. Where most
phrases choose what the one before did, a bit marks those that change, and only they have a choice.
"""

# compiled: core

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from batlz.errors import CorruptFileError, PageError
from batlz.format.codes.elias_fano import around, decode, end_of, item, pair, sequence_at
from batlz.format.codes.limits import MAX_LENGTH, MAX_PAGE_ITEMS
from batlz.format.codes.varints import Cursor
from batlz.format.codes.words import field, ones_before
from batlz.format.pages import Page, Ref, describe
from batlz.format.phrases.phrase_list import Phrase, PhraseList, check_link
from batlz.support.integers import bit_length

EVERY_CHOICE: Final = 1
CHANGES_ONLY: Final = 2

_PADDING: Final = bytes(8)  # Sequences are read in whole words.


@final
class EliasFanoPage(Page):
    """Opening one reads its header, and no phrase."""

    def __init__(self, data: bytes, ref: Ref) -> None:
        super().__init__(ref, len(data))
        self.ref = ref
        self.searches: i64 = 0
        self._explicit_start = ref.second_start
        cursor = Cursor(data)
        marked = cursor.byte() == CHANGES_ONLY
        self.count = count = cursor.varint(MAX_PAGE_ITEMS)
        if count == 0:
            raise CorruptFileError("it has no phrases")
        last_start = cursor.varint(ref.end - ref.start - 1)
        explicit = ref.second_end - ref.second_start
        self._least_run = cursor.varint(explicit // max(1, count - 1))
        last_explicit = cursor.varint(explicit - self._least_run * (count - 1))
        distances, self._least_distance, distance_range = _table_header(cursor, count)
        sources, self._least_source, source_range = _table_header(cursor, count - distances)
        mirrors, self._least_mirror, mirror_range = _table_header(cursor, count - distances - sources)
        self._choice_count = cursor.varint(count) if marked else count

        self._starts = sequence_at(len(data) - cursor.remaining(), count, last_start)
        self._explicit = sequence_at(end_of(self._starts), count, last_explicit)
        self._distances = sequence_at(end_of(self._explicit), distances, distance_range)
        self._sources = sequence_at(end_of(self._distances), sources, source_range)
        self._mirrors = sequence_at(end_of(self._sources), mirrors, mirror_range)
        self._changes: i64 = end_of(self._mirrors) if marked else i64(0)
        self._choices = end_of(self._mirrors) + ((count + 7) >> 3 if marked else i64(0))
        self._choice_width = bit_length(max(0, distances + sources + mirrors - 1))
        if self._choices + ((self._choice_count * self._choice_width + 7) >> 3) != len(data):
            raise CorruptFileError("its parts do not add up to its size")
        self._data = data + _PADDING

    def search(self, position: i64) -> Phrase:
        """Return the phrase at a position in the page."""
        try:
            return self._search(position)
        except CorruptFileError as error:
            raise self._impossible(error) from None

    def listed(self) -> PhraseList:
        """Decode and check the whole page."""
        try:
            return self._listed()
        except CorruptFileError as error:
            raise self._impossible(error) from None

    def _search(self, position: i64) -> Phrase:
        data = self._data
        index, start, end = around(data, self._starts, position - self.start)
        start += self.start
        end = self.end if end < 0 else self.start + end
        explicit, following = pair(data, self._explicit, index)
        if index == 0 and (explicit or start != self.start):
            raise _late_start()
        run = following - explicit + self._least_run
        explicit += self._explicit_start + self._least_run * index
        run_start = end - (self.ref.second_end - explicit if following < 0 else run)
        if run_start <= start:
            if run_start < start:
                raise _misfit()
            return start, start, end, 0, explicit

        if self._changes:
            index = ones_before(data, self._changes, index + 1) - 1
        choice = self._choice(index)
        distances, sources = self._distances[2], self._sources[2]
        if choice < distances:
            link = self._least_distance + item(data, self._distances, choice)
        elif choice < distances + sources:
            link = self._source_link(start, item(data, self._sources, choice - distances))
        else:
            link = self._mirror_link(item(data, self._mirrors, choice - distances - sources))
        check_link(start, run_start, link)
        return start, run_start, end, link, explicit

    def _listed(self) -> PhraseList:
        data, count = self._data, self.count
        offsets, extras = decode(data, self._starts), decode(data, self._explicit)
        distances, sources = decode(data, self._distances), decode(data, self._sources)
        mirrors = decode(data, self._mirrors)
        if offsets[0] or extras[0]:
            raise _late_start()
        if self._changes and ones_before(data, self._changes, count) != self._choice_count:
            raise CorruptFileError("it has not one choice for each change")
        starts = vec[i64]([self.end] * (count + 1))
        fields = vec[i64]([self.ref.second_end] * (2 * count + 2))
        for index in range(count):
            starts[index] = self.start + offsets[index]
            fields[2 * index + 1] = self._explicit_start + extras[index] + self._least_run * index
        chosen: i64 = -1
        for index in range(count):
            chosen += field(data, self._changes, index, 1) if self._changes else i64(1)
            start, end = starts[index], starts[index + 1]
            run_start = end - fields[2 * index + 3] + fields[2 * index + 1]
            if run_start < start or start == end:
                raise _misfit()
            link: i64 = 0
            if run_start > start:
                choice = self._choice(chosen)
                if choice < len(distances):
                    link = self._least_distance + distances[choice]
                elif choice < len(distances) + len(sources):
                    link = self._source_link(start, sources[choice - len(distances)])
                else:
                    link = self._mirror_link(mirrors[choice - len(distances) - len(sources)])
                check_link(start, run_start, link)
            fields[2 * index] = link
        return PhraseList(self.ref, starts, fields)

    def _choice(self, index: i64) -> i64:
        if 0 <= index < self._choice_count:
            choice = field(self._data, self._choices, index, self._choice_width)
            if choice < self._distances[2] + self._sources[2] + self._mirrors[2]:
                return choice
        raise CorruptFileError("a copy has no choice, or one past the tables")

    # Both count back from the page's end, so that the page can be moved. A link of 0 is refused.
    def _source_link(self, start: i64, entry: i64) -> i64:
        return max(0, start - self.end + self._least_source + entry)

    def _mirror_link(self, entry: i64) -> i64:
        return min(0, self._least_mirror + entry - 2 * self.end)

    def _impossible(self, error: CorruptFileError) -> PageError:
        return PageError(f"{describe(self.ref, 'phrases')} is impossible: {error}")


def _table_header(cursor: Cursor, most: i64) -> tuple[i64, i64, i64]:
    """Return a table's count, its least entry, and how far the last is above that."""
    count = cursor.varint(most)
    if count == 0:
        return 0, 0, 0
    least = cursor.varint(2 * MAX_LENGTH)
    return count, least, cursor.varint(2 * MAX_LENGTH - least) if count > 1 else 0


def _late_start() -> CorruptFileError:
    return CorruptFileError("a sequence starts too high")


def _misfit() -> CorruptFileError:
    return CorruptFileError("a phrase is empty, or shorter than its run")
