import zlib
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mme.errors import InvalidInputError
from mme.model import CostMatrix
from mme.online import Engine
from mme.online.tables.id_column import IdColumn
from mme.online.tables.id_index import ContentIndex, StationIndex

# They differ only at and around the end of a word, or have unusual bytes.
AWKWARD = [
    "a" * 7,
    "a" * 8,
    "a" * 9,
    "a" * 16,
    "a" * 8 + "b",
    "b" + "a" * 8,
    "é" * 4,
    "a\0a",
    "ÿ",
    "",
    "z" * 999,
]
IDS = st.lists(st.sampled_from(AWKWARD) | st.text("ab", max_size=10), min_size=1, max_size=30)


@given(st.lists(IDS, max_size=8), st.sampled_from([0, 200, 2000, 10**6]))
def test_the_index_gives_what_the_dict_does(batches, most_bytes):
    numbering = defaultdict(lambda: len(numbering))
    index = ContentIndex(numbering, most_bytes)
    for ids in batches * 4:
        assert index.numbers(ids * 100).tolist() == [numbering[each] for each in ids] * 100
    assert index.nbytes <= most_bytes + 12


def test_ids_that_are_asked_for_again_need_no_dict():
    numbering = defaultdict(lambda: len(numbering))
    index, ids = ContentIndex(numbering, 10**6), [f"videos/{n}.mp4" for n in range(500)]
    for _ in range(3):
        index.numbers(ids)
    numbering.clear()
    assert (index.numbers(ids[::-1]).tolist(), numbering) == (list(range(500))[::-1], {})


def test_numbers_that_were_rolled_back_are_not_given_again(example):
    engine, ids = Engine(example), [f"c{n}" for n in range(200)]
    engine.begin()
    for _ in range(3):
        engine.tables.numbers(ids)
    engine.rollback()
    engine.tables.numbers(["first"])
    assert engine.tables.numbers(ids).tolist() == list(range(1, 201))


@given(st.lists(st.text() | st.sampled_from(AWKWARD), min_size=1), st.randoms())
def test_a_column_is_its_ids(ids, random):
    column, rows = IdColumn.of(ids), random.sample(range(len(ids)), len(ids))
    assert (list(column), list(column[:]), list(column[1:])) == (ids, ids, ids[1:])
    assert column.checksums().tolist() == [zlib.crc32(each.encode()) for each in ids]
    assert column.most_bytes() == max(len(each.encode()) for each in ids)
    cut = random.randint(0, len(ids))
    parts = column.deal(np.array(rows), [0, cut, len(ids)])
    assert [list(part) for part in parts] == [[ids[row] for row in some] for some in (rows[:cut], rows[cut:])]


def test_stations_are_numbered_and_an_unknown_one_is_named(example):
    index = StationIndex(CostMatrix(example))
    assert list(index.numbers(IdColumn.of(list("cab")))) == [2, 0, 1]
    with pytest.raises(InvalidInputError, match=r"station\[1\]: unknown station 'aa'"):
        index.numbers(IdColumn.of(["a", "aa"]))
