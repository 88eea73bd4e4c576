import pytest

from mme.errors import InvalidInputError
from mme.formats.sizes import parse_capacity, parse_size

SIZES = {
    "0": 0,
    "2.5": 2.5,
    "1e3": 1000,
    "500GB": 5e11,
    " 1.5 TiB ": 1.5 * 2**40,
    "1.1kb": 1100,
    "2Gi": 2**31,
}


@pytest.mark.parametrize(("text", "size"), SIZES.items())
def test_a_size_is_the_same_for_every_station(text, size):
    assert parse_size(text) == parse_capacity(text).per_station(total_size=7, stations=3) == size


def test_a_percentage_is_split_among_the_stations():
    assert parse_capacity("5%").per_station(total_size=8000, stations=10) == 40


@pytest.mark.parametrize(
    "text", ["", "-1", "nan", "inf", "1,5GB", "5 Gbit", "GB", "5%%", "2EB", "1e999", "٣"]
)
@pytest.mark.parametrize("parse", [parse_size, parse_capacity])
def test_anything_else_is_named(parse, text):
    with pytest.raises(InvalidInputError, match=f"^'{text}' is"):
        parse(text)


def test_a_percentage_is_no_size():
    with pytest.raises(InvalidInputError, match="'5%' is not a size"):
        parse_size("5%")
