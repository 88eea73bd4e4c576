"""The paper's γ: how often each station asked for each content."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import FailFast, model_validator

from mme.model.content import DEFAULT_TERMS, Content, Terms
from mme.model.costs import CostMatrix
from mme.model.values import Count, Ids, Ints, Model, check_lengths


class DemandRows(Model):
    """Request counts by id, as columns. Rows for the same station and content add up."""

    station: Ids
    content: Ids
    count: Annotated[list[Count], FailFast()]

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        check_lengths(station=self.station, content=self.content, count=self.count)
        return self


@dataclass(frozen=True)
class Demand:
    """A sparse table with one row for each content that was asked for.

    Content `j` is `contents[j]`, on `terms[j]`. The stations that asked for it are
    `station[start[j]:start[j + 1]]`, ascending, and the same slice of `count` is positive.
    """

    contents: Sequence[str]
    terms: Sequence[Terms]
    start: Ints
    station: Ints
    count: Ints

    @classmethod
    def from_numbers(
        cls, contents: Sequence[str], terms: Sequence[Terms], content: Ints, station: Ints, count: Ints
    ) -> "Demand":
        """From columns in any order, where `content` indexes `contents` and `terms`."""
        order = np.lexsort((station, content))
        order = order[count[order] > 0]
        content, station, count = (
            np.asarray(column[order], np.int64) for column in (content, station, count)
        )
        first = np.flatnonzero((np.diff(content, prepend=-1) != 0) | (np.diff(station, prepend=-1) != 0))
        asked, start = np.unique(content[first], return_index=True)
        return cls(
            [contents[number] for number in asked.tolist()],
            [terms[number] for number in asked.tolist()],
            np.append(start, len(first)),
            station[first],
            np.add.reduceat(count, first),
        )

    @classmethod
    def from_rows(cls, costs: CostMatrix, rows: DemandRows, contents: Sequence[Content] = ()) -> "Demand":
        """From rows by id, on the terms of `contents` or the default ones. Raises InvalidInputError."""
        costs.check_contents(contents)
        known = {content.id: content.terms for content in contents}
        numbers = {content: number for number, content in enumerate(dict.fromkeys(rows.content))}
        return cls.from_numbers(
            list(numbers),
            [known.get(content, DEFAULT_TERMS) for content in numbers],
            np.array([numbers[content] for content in rows.content], np.int64),
            np.array(costs.numbers(rows.station), np.int64),
            np.array(rows.count, np.int64),
        )

    @classmethod
    def join(cls, parts: Sequence["Demand"]) -> "Demand":
        """One table from several that have no content in common."""
        lengths = np.concatenate([[0], *(np.diff(part.start) for part in parts)])
        return cls(
            [content for part in parts for content in part.contents],
            [terms for part in parts for terms in part.terms],
            np.cumsum(lengths),
            np.concatenate([part.station for part in parts]),
            np.concatenate([part.count for part in parts]),
        )

    @property
    def requests(self) -> int:
        """The sum of all counts."""
        return sum(self.count.tolist())

    @property
    def busiest(self) -> int:
        """The n of the guarantee: the most requests that one content had."""
        return int(np.add.reduceat(self.count, self.start[:-1]).max(initial=0))
