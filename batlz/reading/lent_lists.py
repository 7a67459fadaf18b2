"""Gives each caller a list of its own, in constant time for those who only look at it.

`fasta.references[i]` in a loop must not copy a million names each time, yet a caller may keep, sort or
empty the list. So a long copy is lent again once nobody holds it, unless it was changed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from typing import Any, Final, Generic, TypeVar

Item = TypeVar("Item")

_SHORT: Final = 1024  # Copying this many items takes a few microseconds.
_LOANS: Final = 4
_SAMPLES: Final = 64


def _changing(method: Callable[..., Any]) -> Any:
    def change(self: _Loan[Any], *args: Any, **options: Any) -> Any:
        self.changed = True
        return method(self, *args, **options)

    return change


class _Loan(list[Item]):
    changed = False

    append = _changing(list.append)
    clear = _changing(list.clear)
    extend = _changing(list.extend)
    insert = _changing(list.insert)
    pop = _changing(list.pop)
    remove = _changing(list.remove)
    reverse = _changing(list.reverse)
    sort = _changing(list.sort)
    __delitem__ = _changing(list.__delitem__)
    __iadd__ = _changing(list.__iadd__)
    __imul__ = _changing(list.__imul__)
    __setitem__ = _changing(list.__setitem__)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (), None, iter(self)


def _with_holders(loans: list[_Loan[Item]]) -> Iterator[tuple[_Loan[Item], int]]:
    """A loan is held before it is counted, so two threads cannot both find it idle."""
    for loan in loans:
        yield loan, sys.getrefcount(loan)


_IDLE: Final = next(_with_holders([_Loan[int]()]))[1]


class Lender(Generic[Item]):
    def __init__(self, items: list[Item]) -> None:
        self.items = items
        self._loans: list[_Loan[Item]] = []
        self._step = len(items) // _SAMPLES + 1
        self._sample = items[:: self._step]

    def lend(self) -> list[Item]:
        if len(self.items) <= _SHORT:
            return self.items.copy()
        for loan, holders in _with_holders(self._loans):
            if holders == _IDLE and self._is_intact(loan):
                return loan
        loan = _Loan(self.items)
        self._loans = [loan, *self._loans[: _LOANS - 1]]
        return loan

    def _is_intact(self, loan: _Loan[Item]) -> bool:
        """`heapq` changes a list without calling its methods, so its length and a sample are checked too."""
        return not loan.changed and len(loan) == len(self.items) and loan[:: self._step] == self._sample
