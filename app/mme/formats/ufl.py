"""Facility location instances in UflLib's two formats. Both are streams of tokens."""

import re
from dataclasses import dataclass
from itertools import islice
from typing import Final

import numpy as np

from mme.errors import InvalidInputError
from mme.formats.text import FilePath, file_name, open_text, read_whole
from mme.model.values import MAX_COST, Floats, Ints

# The name may be a number or hold spaces, so it ends where "m n 0" begins, or else with its line.
_TITLE: Final = re.compile(r"\s*FILE\s*:[ \t]*(?:\S*.*?\s(?=\d+\s+\d+\s+0\s)|.*)", re.IGNORECASE)


@dataclass(frozen=True)
class UflInstance:
    """Facility i costs `opening[i]`, and serves client j for `serving[i, j]`."""

    opening: Floats
    serving: Floats


def read_ufl(path: FilePath) -> UflInstance:
    """Read a facility location instance in either of UflLib's formats.

    Returns its opening and serving costs. Raises `InvalidInputError` for a wrong file.
    """
    with open_text(path) as file:
        return parse_ufl(read_whole(file, file_name(path)), file_name(path))


def parse_ufl(text: str, name: str) -> UflInstance:
    """Do as `read_ufl` does for a text, which errors call `name`."""
    title = _TITLE.match(text)
    text = text.rstrip().removesuffix("\x1a")  # DOS ended a file with this character.
    tokens = _Tokens(text, title.end() if title else 0, name)
    facilities, clients = tokens.size(0, "facilities"), tokens.size(1, "clients")
    if title:
        # m n 0; then for each facility its number, its opening cost and n costs.
        tokens.expect(3 + facilities * (clients + 2), facilities, clients)
        rows = 3 + np.arange(facilities * (clients + 2)).reshape(facilities, -1)
        tokens.check_numbering(rows[:, 0])
        return UflInstance(tokens.costs(rows[:, 1]), tokens.costs(rows[:, 2:]))
    # m n; m times a capacity and an opening cost; then for each client its demand and m costs.
    tokens.expect(2 + 2 * facilities + clients * (facilities + 1), facilities, clients)
    rows = 2 + 2 * facilities + np.arange(clients * (facilities + 1)).reshape(clients, -1)
    return UflInstance(tokens.costs(3 + 2 * np.arange(facilities)), tokens.costs(rows[:, 1:]).T)


class _Tokens:
    def __init__(self, text: str, start: int, name: str) -> None:
        self._text, self._start, self._name = text, start, name
        self._words: Final = text[start:].split()

    def size(self, at: int, what: str) -> int:
        if at >= len(self._words):
            raise InvalidInputError(f"{self._name}: the file ends before the number of {what}")
        word = self._words[at]
        if not (word.isdecimal() and len(word) < 10 and int(word) > 0):
            raise self._fault(at, f"is not a number of {what}, with which a UflLib file begins")
        return int(word)

    def expect(self, count: int, facilities: int, clients: int) -> None:
        need = f"{facilities} facilities and {clients} clients need {count} values"
        if len(self._words) < count:
            raise InvalidInputError(f"{self._name}: {need}, but the file ends after {len(self._words)}")
        if len(self._words) > count:
            raise self._fault(count, f"is one too many: {need}")

    def check_numbering(self, places: Ints) -> None:
        """Check that each row begins with its number, so that a missing value cannot shift the rows."""
        first = 0 if self._words[places[0]] == "0" else 1
        for number, at in enumerate(places.tolist(), first):
            if _number(self._words[at]) != number:
                raise self._fault(at, f"stands where the row of facility {number} should begin")

    def costs(self, places: Ints) -> Floats:
        costs = np.array([_number(self._words[at]) for at in places.ravel().tolist()]).reshape(places.shape)
        wrong = places[~((costs >= 0) & (costs <= MAX_COST))]
        if len(wrong):
            raise self._fault(int(wrong.min()), f"is not a cost from 0 to {MAX_COST:g}")
        return costs

    def _fault(self, at: int, cause: str) -> InvalidInputError:
        word = next(islice(re.compile(r"\S+").finditer(self._text, self._start), at, None))
        line = self._text.count("\n", 0, word.start()) + 1
        return InvalidInputError(f"{self._name}, line {line}: {word[0][:40]!r} {cause}")


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
