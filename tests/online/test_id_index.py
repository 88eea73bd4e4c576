from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from mme.online import Engine
from mme.online.tables.id_index import IdIndex

# They differ only at and around the end of a word, or hold the separator or half a character.
AWKWARD = [
    "a" * 7,
    "a" * 8,
    "a" * 9,
    "a" * 16,
    "a" * 8 + "b",
    "b" + "a" * 8,
    "é" * 4,
    "a\0a",
    "\ud800",
    "",
    "z" * 999,
]
IDS = st.lists(st.sampled_from(AWKWARD) | st.text("ab", max_size=10), min_size=1, max_size=30)


@given(st.lists(IDS, max_size=8), st.sampled_from([0, 200, 2000, 10**6]))
def test_the_index_gives_what_the_dict_does(batches, most_bytes):
    numbering = defaultdict(lambda: len(numbering))
    index = IdIndex(numbering, most_bytes)
    for ids in batches * 4:
        assert index.numbers(ids * 100).tolist() == [numbering[each] for each in ids] * 100
    assert index.nbytes <= most_bytes + 4


def test_ids_that_are_asked_for_again_need_no_dict():
    numbering = defaultdict(lambda: len(numbering))
    index, ids = IdIndex(numbering, 10**6), [f"videos/{n}.mp4" for n in range(500)]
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
