import gzip

import pytest

from mme.errors import InvalidInputError
from mme.formats.ufl import parse_ufl, read_ufl

OR_LIBRARY = "2 3\ncapacity 7.\n58 0\n10\n1 4\n10\n2 5\n10\n3 6.5\n"
ROWS = "2 3 0\n1 7 1 2 3\n2 0 4 5 6.5\n"


@pytest.mark.parametrize(
    "text",
    [
        OR_LIBRARY,
        OR_LIBRARY.replace("\n", "\t") + "\x1a",
        "FILE: tiny.txt\n" + ROWS,
        "\nFILE: 100.1\n" + ROWS,
        "FILE: my copy 2\n" + ROWS,
        "FILE:\n" + ROWS,
        "FILE: 7 " + ROWS.replace("\n", " "),
    ],
)
def test_both_formats(text):
    instance = parse_ufl(text, "tiny")
    assert (instance.opening.tolist(), instance.serving.tolist()) == ([7, 0], [[1, 2, 3], [4, 5, 6.5]])


def test_a_file_from_windows_in_gzip(tmp_path):
    path = tmp_path / "tiny"
    path.write_bytes(gzip.compress(OR_LIBRARY.replace("\n", "\r\n").encode("utf-16")))
    assert read_ufl(path).serving.tolist() == [[1, 2, 3], [4, 5, 6.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "tiny: the file ends before the number of facilities"),
        ("station,content\na,x", "line 1: 'station,content' is not a number of facilities"),
        ("2 0", "'0' is not a number of clients"),
        ("999999999 999999999 1", "but the file ends after 3"),
        (OR_LIBRARY[:-4], "2 facilities and 3 clients need 15 values, but the file ends after 14"),
        (OR_LIBRARY + "8", "line 10: '8' is one too many"),
        (OR_LIBRARY.replace("6.5", "6,5"), "line 9: '6,5' is not a cost"),
        (OR_LIBRARY.replace("6.5", "nan"), "line 9: 'nan' is not a cost"),
        (OR_LIBRARY.replace("7.", "-7"), "line 2: '-7' is not a cost"),
        ("FILE: x\n2 3 0\n1 7 1 2 3 9\n2 0 4 5\n", "line 3: '9' stands where the row of facility 2"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(InvalidInputError, match=message):
        parse_ufl(text, "tiny")
