"""A period's bill by content, a part at a time.

Exact amounts for a million contents take many seconds and much memory. So the contents are first put in order
by their ids and numbers of requests alone, and only the rows that are wanted are then priced.
"""

import dataclasses
import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Final

import numpy as np

from mme.model import Charges
from mme.online.periods.summing_bills import Accounts, Bill
from mme.service.bills.statement import Statement, join_bills

#: A row's id and its number of requests.
Heading = tuple[str, int]

_ROWS_AT_ONCE: Final = 50_000  # sorting more would keep other threads waiting for too long


def headings(statement: Statement) -> Iterator[Heading]:
    """The heading of every row, in no particular order."""
    for accounts in statement.accounts:
        cells, carried = accounts.cells, dict(accounts.carried["content"])
        requests = np.zeros(len(accounts.contents), np.int64)
        np.add.at(requests, cells["content"], cells["demand"])
        billed = requests > 0
        billed[cells["content"][cells["copies"] > 0]] = True
        for number in np.flatnonzero(billed).tolist():
            content = accounts.contents[number]
            earlier = carried.pop(content).requests if content in carried else 0
            yield content, requests.item(number) + earlier
        yield from ((content, charges.requests) for content, charges in carried.items())


def rows_of(statement: Statement, contents: Sequence[str]) -> Bill:
    """The rows of those contents, in their order."""
    wanted = set(contents)
    bill = join_bills(_only(accounts, wanted).bill("content") for accounts in statement.accounts)
    return {content: bill[content] for content in contents}


def all_rows(
    statement: Statement, order: Callable[[Heading], tuple[int, str]]
) -> Iterator[tuple[str, Charges]]:
    """Every row, sorted by `order`."""
    runs = [sorted(some, key=order) for some in _in_parts(headings(statement))]
    for some in _in_parts(heapq.merge(*runs, key=order)):
        yield from rows_of(statement, [content for content, _ in some]).items()


def _in_parts(rows: Iterator[Heading]) -> Iterator[list[Heading]]:
    while some := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        yield some


def _only(accounts: Accounts, contents: set[str]) -> Accounts:
    wanted = np.array([content in contents for content in accounts.contents], np.bool_)
    cells = wanted[accounts.cells["content"]]
    earlier = accounts.carried["content"]
    return dataclasses.replace(
        accounts,
        cells=accounts.cells[cells],
        details=None if accounts.details is None else accounts.details[cells],
        terms=accounts.terms[cells],
        carried={"content": {content: earlier[content] for content in contents & earlier.keys()}},
    )
