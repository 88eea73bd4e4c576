"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from decimal import Decimal
from typing import Final

from mme.model.money import EXACT

_FORMULA_STARTS: Final = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def to_csv(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """Text that would run as a formula gets a leading apostrophe. Decimals are written out in full.

    All text is quoted, so that a spreadsheet that splits at semicolons finds no formula inside it either.
    """
    text = io.StringIO()
    csv.writer(text).writerow(map(_cell, header))
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


class _Plain(Decimal):
    def __str__(self) -> str:
        return f"{EXACT.normalize(self):f}"


def _cell(value: object) -> object:
    if isinstance(value, str) and (
        value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
    ):
        return "'" + value
    return _Plain(value) if isinstance(value, Decimal) else value
