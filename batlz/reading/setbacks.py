"""What an extraction could not do. It goes on, and tells of all at the end."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Final

from batlz.errors import BatlzError
from batlz.support.names import decode_name

_NAMES_IN_A_LINE: Final = 10
_LINES_IN_AN_ERROR: Final = 3
_LOST: Final = "not extracted"


class Setbacks:
    def __init__(self) -> None:
        self._first: BatlzError | OSError | None = None
        self._paths: dict[tuple[str, str], list[bytes]] = {}  # For each outcome and cause.

    def __bool__(self) -> bool:
        return self._first is not None

    def lost(self, path: bytes, error: BatlzError | OSError) -> None:
        self._note(_LOST, error).append(path)

    def lost_unknown(self, error: BatlzError) -> None:
        """A page that lists members is damaged, so their names are gone too."""
        self._note("the members that it lists were not extracted", error)

    def lacks(self, path: bytes, what: str, error: OSError) -> None:
        """The member is there, but without its "mode" or its "time"."""
        paths = self._note(f"{what} not restored", error)
        if paths[-1:] != [path]:  # Without renaming, a file may be written twice.
            paths.append(path)

    def lines(self) -> Iterator[str]:
        """Name every member that is lost. Where modes or times fail, all do, so a few stand for the rest."""
        for (outcome, cause), paths in self._paths.items():
            if not paths:
                yield f"{cause}; {outcome}"
            for first in range(0, len(paths), _NAMES_IN_A_LINE):
                names = ", ".join(repr(decode_name(path)) for path in paths[first : first + _NAMES_IN_A_LINE])
                if outcome != _LOST and len(paths) > _NAMES_IN_A_LINE:
                    yield f"{cause}; {outcome}: {names} and {len(paths) - _NAMES_IN_A_LINE:,} more"
                    break
                yield f"{cause}; {outcome}: {names}"

    def raise_any(self) -> None:
        """Raise an error of the same class as the first one."""
        if self._first is None:
            return
        lines = list(self.lines())
        message = ". ".join(lines[:_LINES_IN_AN_ERROR])
        if len(lines) > _LINES_IN_AN_ERROR:
            count = sum(len(paths) for (outcome, _), paths in self._paths.items() if outcome == _LOST)
            message += f". In all, {count:,} members were not extracted"
        if isinstance(self._first, OSError):
            raise OSError(self._first.errno, message, self._first.filename) from self._first
        raise type(self._first)(message) from self._first

    def _note(self, outcome: str, error: BatlzError | OSError) -> list[bytes]:
        self._first = self._first or error
        cause = error.strerror if isinstance(error, OSError) else None
        return self._paths.setdefault((outcome, cause or str(error)), [])
