import pytest

from mme.errors import InvalidInputError
from tests.formats.results import Heard, requests

MOMENT = 1_705_156_200  # 2024-01-13 14:30:00 UTC


def times(write, *cells, name="time", **options):
    text = f"station\tcontent\t{name}\n" + "".join(f"a\tx\t{cell}\n" for cell in cells)
    return [row[3] for row in requests(write(text), **options)]


@pytest.mark.parametrize(
    "cell",
    [
        "1705156200",
        "1705156200000",
        "1705156200000000",
        "1705156200000000000",
        "2024-01-13T14:30:00Z",
        "2024-01-13T16:00:00+01:30",
        "2024-01-13 14:30",
        "2024-01-13 14:30:00 UTC",
        "20240113143000",
        "2024/1/13 14:30:00",
        "13/Jan/2024:07:30:00 -0700",
        "[13/Jan/2024:14:30:00 +0000]",
        "Sat, 13 Jan 2024 14:30:00 GMT",
        "Sat Jan 13 14:30:00 2024",
        "January 13, 2024 at 2:30 pm",
        "1/13/24 2:30:00 PM",
        "13/01/2024 14:30",
        "13.01.2024 14:30:00",
    ],
)
def test_one_moment_in_many_spellings(write, cell):
    assert times(write, cell) == [MOMENT]


def test_fractions_and_the_hours_of_twelve(write):
    cells = "2024-01-13T14:30:00.25Z", "13 Jan 2024 14:30:00,5", "1/13/2024 12:30 AM", "1/13/2024 12:30 PM"
    assert times(write, *cells) == [MOMENT + 0.25, MOMENT + 0.5, MOMENT - 14 * 3600, MOMENT - 2 * 3600]


def test_a_unit_comes_from_the_option_or_the_header(write):
    assert times(write, "1500", time_unit="ms") == times(write, "1500", name="Time (ms)") == [1.5]
    assert times(write, "1705156200000", time_unit="s") == [MOMENT * 1000]
    assert times(write, "45304.6041666667", time_unit="day") == [MOMENT]


def test_a_date_and_a_clock_may_have_a_column_each(write):
    assert times(write, "2024-01-13\t14:30:00", name="date\ttime") == [MOMENT]
    assert times(write, "2024-01-13", name="date") == [MOMENT - 14.5 * 3600]


def test_day_and_month_are_ordered_by_another_row_or_by_the_option(write):
    january_2 = MOMENT - 11 * 86400
    assert times(write, "02/01/2024 14:30", "13/01/2024 14:30") == [january_2, MOMENT]
    assert times(write, "01/02/2024 14:30", date_order="mdy") == [january_2]
    with pytest.raises(
        InvalidInputError, match=r"line 3: time '01/02/2024 14:30' may have the day or the month"
    ):
        times(write, "01/01/2024 14:30", "01/02/2024 14:30", skip_bad_rows=True)


@pytest.mark.parametrize(
    ("cell", "note"),
    [
        ("1705156200000", "read 2 times as ms since 1970"),
        ("2024-01-13 14:30", "assumed UTC for 2 times with no zone"),
        ("45304.6", "read times as seconds; for a spreadsheet's dates, give --time-unit day"),
    ],
)
def test_what_was_assumed_is_reported(write, cell, note):
    notes = Heard()
    times(write, cell, cell, note=notes)
    assert note in notes


@pytest.mark.parametrize(
    ("good", "bad", "cause"),
    [
        ("1705156200", "1705156200000", "is not in s, as the others are; give --time-unit"),
        ("1705156200", "nan", "is not a number"),
        ("2024-01-13", "2024-02-30", "is not a date and time"),
        ("2024-01-13", "2024-01-13 14:30 EST", "is not a date and time"),
        ("2024-01-13", "2024-01-13 25:00", "is not a date and time"),
    ],
)
def test_a_wrong_time_is_a_bad_row(write, good, bad, cause):
    with pytest.raises(InvalidInputError, match=f"line 4: time '{bad}' {cause}"):
        times(write, good, good, bad)
