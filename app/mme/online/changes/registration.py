"""Where contents get their terms: from the operator, and their sizes also from stations."""

from collections.abc import Container, Sequence
from typing import Final

import numpy as np

from mme.errors import ConflictError, InvalidInputError
from mme.model import Content, CostMatrix, Terms
from mme.model.money import EXACT, ZERO, exact
from mme.model.values import MAX_COST, check_ids, check_lengths
from mme.online.changes import holders
from mme.online.orders import Orders
from mme.online.tables import state
from mme.online.tables.prices import HIGHEST_PRICE, price_key
from mme.online.tables.state import NONE, SIZE_KNOWN, SIZE_MEASURED, SIZE_REGISTERED, UNCACHEABLE
from mme.online.tables.tables import Tables

_FROM_STATIONS: Final = SIZE_MEASURED | state.REPORTED | UNCACHEABLE


def check_prices(costs: CostMatrix, contents: Sequence[Content], terms: Sequence[Terms]) -> None:
    """Raise InvalidInputError for a price that no potential could reach within 64 bits."""
    usual = max(filter(None, costs.caching), default=ZERO)
    for row in {price_key(each): row for row, each in enumerate(terms)}.values():
        step = EXACT.multiply(terms[row].attrition_weight, costs.unit)
        highest = EXACT.multiply(step, HIGHEST_PRICE)
        own = (cost for _, cost in terms[row].caching_costs)
        dearest = max(filter(None, costs.caching_costs(terms[row]) if usual > highest else own), default=0)
        if step and dearest > highest:
            raise InvalidInputError(
                f"content {contents[row].id!r}: a caching cost of {dearest} is more than "
                f"{HIGHEST_PRICE:.0e} times the smallest step of attrition, {step} "
                "(attrition_weight × the network's unit); use null where it must not be cached"
            )


def terms_to_register(
    tables: Tables, contents: Sequence[Content], given: Sequence[Terms], carried: Container[str]
) -> list[Terms]:
    """The terms that the contents would get: the `given` ones, with any measured size that they leave open.

    Raises ConflictError if that would change what this period has billed. `carried` has the ids of the
    contents that were billed under an earlier topology.
    """
    resolved = list(given)
    for row, content in enumerate(contents):
        number = tables.numbering.get(content.id)
        if number is None:
            continue
        present, flags = tables.terms(number), tables.state.contents["flags"][number]
        if flags & SIZE_MEASURED and "size" not in content.model_fields_set:
            resolved[row] = resolved[row]._replace(size=present.size)
        if tables.network.measured and not flags & SIZE_KNOWN:
            present = present._replace(size=resolved[row].size)  # The first size may reprice the open bill.
        if present != resolved[row] and (content.id in carried or _is_billed(tables, number)):
            raise ConflictError(
                f"content {content.id!r} has been requested or cached in this period, so it cannot change; "
                "purge it, and register it once the period has closed"
            )
    return resolved


def register(tables: Tables, contents: Sequence[Content], terms: Sequence[Terms]) -> Orders:
    """Give contents the terms from `terms_to_register`. Returns the evictions that their sizes force."""
    numbers = tables.numbers([content.id for content in contents])
    sized = np.array(["size" in content.model_fields_set for content in contents], np.bool_)
    records = tables.state.contents[numbers]
    flags = (records["flags"] & _FROM_STATIONS) | state.REGISTERED
    tables.describe(
        numbers,
        terms=[tables.prices.number(each) for each in terms],
        flags=np.where(sized, (flags & ~SIZE_MEASURED) | SIZE_REGISTERED, flags),
        next_size=np.where(sized, 0, records["next_size"]),
    )
    return _fit(tables, numbers)


def check_sizes(contents: Sequence[str], sizes: Sequence[float | None]) -> None:
    """Raise InvalidInputError unless every row is a content's id with a size or None."""
    check_lengths(content=contents, size=sizes)
    check_ids(list(contents))
    for row, size in enumerate(sizes):
        if size is not None and not 0 <= size <= MAX_COST:
            raise InvalidInputError(f"size[{row}]: a size is from 0 to {MAX_COST:g}, or null; not {size}")


def report_sizes(tables: Tables, contents: Sequence[str], sizes: Sequence[float | None]) -> Orders:
    """Take what stations saw of contents, row by row. Returns the drops that follow."""
    measured = tables.network.measured
    described: dict[int, tuple[int, int, float]] = {}
    refused = []
    for content, size in zip(contents, sizes, strict=True):
        if content not in tables.numbering and size is not None and not measured:
            continue
        number = (
            tables.numbering[content] if content in tables.numbering else int(tables.numbers([content])[0])
        )
        before = (
            described.get(number) or tables.state.contents[["terms", "flags", "next_size"]][number].item()
        )
        terms, flags, next_size = before
        flags = flags | UNCACHEABLE if size is None else flags & ~UNCACHEABLE
        if size is None:
            refused.append(number)
        elif measured and not flags & SIZE_REGISTERED:
            size = size or 1  # An empty file still takes a place, and every size must be positive.
            present, next_size = tables.prices.terms[terms], 0
            if exact(size) != present.size and flags & SIZE_MEASURED and _is_billed(tables, number):
                next_size = size  # A period bills and compares each content at one size.
            else:
                terms = tables.prices.number(present._replace(size=exact(size)))
            flags |= SIZE_MEASURED | state.REPORTED
        if (terms, flags, next_size) != before:
            described[number] = terms, flags, next_size

    cells = tables.cells_of(np.unique(refused))
    orders = holders.drop(tables, cells[tables.state.cells["holds"][cells]])
    tables.disturbed |= bool(refused)
    if described:
        numbers = np.array(list(described), np.int32)
        columns = zip(*described.values(), strict=True)
        tables.describe(numbers, **dict(zip(("terms", "flags", "next_size"), columns, strict=True)))
        orders.extend(_fit(tables, numbers))
    return orders


def forget_terms(tables: Tables, content: int, carried: Container[str]) -> None:
    """Put a content back on the default terms: now or, if it has been billed, at the period's end."""
    numbers = np.array([content], np.int32)
    if tables.ids[content] in carried or _is_billed(tables, content):
        tables.describe(numbers, flags=tables.state.contents["flags"][content] | state.TO_FORGET)
    else:
        tables.describe(numbers, terms=0, flags=0, next_size=0)


def _is_billed(tables: Tables, content: int) -> bool:
    """Whether it has been requested or cached in this period. A cell may hold only a policy's history."""
    if tables.state.contents["cell"][content] == NONE:
        return False
    cells = tables.state.cells[tables.cells_of([content])]
    return bool(cells["demand"].any() or cells["copies"].any() or cells["holds"].any())


def _fit(tables: Tables, resized: state.Numbers) -> Orders:
    """Evict if a content that has copies has just been given a size."""
    held = tables.has_capacities and tables.state.cells["holds"][tables.cells_of(resized)].any()
    return holders.make_room(tables) if held else Orders()
