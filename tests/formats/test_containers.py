import bz2
import csv
import gzip
import io
import json
import lzma
import struct
import sys
import tarfile
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from mme.errors import InvalidInputError, LimitError
from mme.formats import TableOptions, TopologyOptions, read_copies, read_topology, read_ufl, text
from tests.formats.results import Heard, links, requests

ROWS = [["time", "station", "content", "size"], [1.5, "a", 'é, "x"', 1.125], [2, "b", "007", 7]]
RIGHT = [("a", 'é, "x"', 1.125, 1.5), ("b", "007", 7, 2)]


def as_csv(rows):
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    return file.getvalue().encode()


def zipped(content, *others):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.mkdir("data")
        for name in ("data/trace", "__MACOSX/data/._trace", *others):
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content, *others):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name in ("._trace", "trace", *others):
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def parquet(columns):
    arrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    file = io.BytesIO()
    writer.write_table(arrow.table(columns), file)
    return file.getvalue()


def oracle_general(rows, never=-1):
    ids = [id_ for _, id_, _ in rows]
    following = [ids.index(id_, at) + 1 if id_ in ids[at:] else never for at, id_ in enumerate(ids, 1)]
    return b"".join(struct.pack("<IQIq", *row, after) for row, after in zip(rows, following, strict=True))


PACKERS = {
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": zipped,
    "tar": tarred,
    "tar.xz": lambda content: lzma.compress(tarred(content)),
    "gzip in tar.gz": lambda content: gzip.compress(tarred(gzip.compress(content))),
    "zstd": zstandard.compress,
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_packed_file_from_a_pipe(monkeypatch, pack):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(pack(as_csv(ROWS)))))
    assert requests("-") == RIGHT


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("packed") / "input"


@pytest.fixture(scope="module")
def checksummed():
    return [workbook(trace=ROWS), *(PACKERS[name](as_csv(ROWS)) for name in ("bzip2", "xz", "zip", "tar.xz"))]


@settings(max_examples=100)
@given(data=st.data(), cut=st.booleans(), bit=st.integers(0, 7))
def test_damage_gives_the_right_rows_or_a_clear_error(path, checksummed, data, cut, bit):
    whole = checksummed[data.draw(st.integers(0, len(checksummed) - 1))]
    at = data.draw(st.integers(10, len(whole) - 1))
    path.write_bytes(whole[:at] if cut else whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :])
    try:
        found = requests(path)
    except InvalidInputError as error:
        found = str(error).startswith(str(path)) and RIGHT
    assert found == RIGHT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped(b"x", "README"), r"zip archive holds several files \('data/trace', 'README'\)"),
        (tarred(b"not a trace", "README"), r"tar archive holds several files \('trace', 'README'\)"),
        (tarred(as_csv(ROWS))[:1550], "tar archive is cut short"),
        (b"PK\x05\x06" + bytes(18), "holds no file"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "packed more than 3 times"),
        (gzip.compress(b"7z\xbc\xaf\x27\x1c\x00"), "a 7z archive"),
        (b"<!DOCTYPE html>\n<p>Not found", "XML or HTML"),
        (b"SQLite format 3\x00", "GeoPackage"),
        (b"PAR1\x15\x00", "Parquet"),
        (oracle_general([(1, 2, 3)] * 5)[:-1], "oracleGeneral trace is cut short"),
        (struct.pack("<40q", *range(40)), "a zero byte"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named(write, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        requests(write(content))


@pytest.mark.parametrize("read", [read_topology, read_ufl, requests])
def test_a_file_that_unpacks_to_a_huge_one_is_refused_before_its_rows_are_read(write, read):
    for pack in (bz2.compress, zstandard.compress):
        with pytest.raises(LimitError, match="unpacks to more than 2,000 times its size"):
            read(write(pack(b"1" * (1 << 20)) * 10_000))


def test_a_topology_and_a_run_of_blank_lines_have_limits(write, monkeypatch):
    monkeypatch.setattr(text, "_MAX_CHARACTERS", 1 << 20)
    path = write(gzip.compress(b"\n" * (1 << 20)) * 10_000)
    with pytest.raises(LimitError, match="at most 1,048,576 characters"):
        read_topology(path)
    with pytest.raises(InvalidInputError, match="blank characters"):
        requests(path)


def test_a_workbook_has_its_sheet_chosen_and_keeps_its_numbers(write):
    edges = [["Links of 2024"], [], ["from", "to", "cost"], [7, "b", 1.234]]
    path, notes = write(workbook(cover=[["A title"]], trace=ROWS, edges=edges)), Heard()
    assert requests(path, note=notes, decimal=",", delimiter=";", encoding="cp1251") == RIGHT
    assert notes == [
        "read the first table among the sheets 'Sheet', 'cover', 'trace', 'edges' (--sheet names another)"
    ]
    assert links(read_topology(path, TopologyOptions(table=TableOptions(sheet="edges")))) == {
        ("7", "b"): 1.234
    }
    with pytest.raises(InvalidInputError, match="there is no sheet 'x' among 'Sheet', 'cover', "):
        requests(path, sheet="x")


def test_a_workbooks_numbers_as_text_leave_its_real_numbers_alone(write):
    rows = [["content", "size"], ["x", "2,5"], ["y", 1.234], ["z", "1.234,5"]]
    assert [row[2] for row in requests(write(workbook(trace=rows)))] == [2.5, 1.234, 1234.5]


def test_a_workbooks_dates_and_row_numbers(write):
    rows = [
        ["station", "content", "time"],
        ["a", "x", datetime(1970, 1, 2, 0, 0, 1)],
        [],
        ["a", None, "1970-01-02"],
    ]
    notes = Heard()
    assert requests(write(workbook(trace=rows)), note=notes, skip_bad_rows=True) == [("a", "x", 1, 86_401)]
    assert "skipped 1 bad row, the first at line 4: content is missing" in notes


@pytest.mark.parametrize("time", [datetime.fromtimestamp(1.5, UTC), timedelta(seconds=1.5), 1.5])
def test_parquet_with_nested_fields_and_typed_times(write, time):
    columns = {"time": [time], "station": ["a"], "request": [{"uri": "/a", "tags": [1]}], "size": [None]}
    assert requests(write(parquet(columns | {"shape": [b"\xff"]}))) == [("a", "/a", 1, 1.5)]


def test_parquet_that_repeats_a_long_value_is_refused_before_it_is_decoded(write):
    arrow = pytest.importorskip("pyarrow")
    column = arrow.DictionaryArray.from_arrays([0] * 10_000, ["x" * 100_000])
    with pytest.raises(LimitError, match="unpacks to more than"):
        requests(write(parquet({"content": column})))


def test_parquet_names_its_extra_where_that_is_missing(write, monkeypatch):
    path = write(parquet({"content": [2**63 - 1]}))
    assert requests(path)[0][1] == str(2**63 - 1)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InvalidInputError, match=r"mme-cache\[parquet\]"):
        requests(path)


#: The first two times make a file begin as gzip and as UTF-16 do.
TIMES = st.sampled_from([0x8B1F, 0xFEFF, 0]) | st.integers(0, 2**32 - 1)
RECORDS = st.tuples(TIMES, st.integers(0, 3) | st.integers(0, 2**64 - 1), st.integers(1, 2**32 - 1))


@settings(max_examples=60)
@given(
    rows=st.lists(RECORDS, min_size=4, max_size=20),
    never=st.sampled_from([-1, 2**63 - 1]),
    pack=st.sampled_from([bytes, zstandard.compress]),
)
def test_any_oracle_general_trace(path, rows, never, pack):
    path.write_bytes(pack(oracle_general(rows, never)))
    sizes = {id_: max(size for _, own, size in rows if own == id_) for _, id_, _ in rows}
    assert [row[1:] for row in requests(path)] == [(str(id_), sizes[id_], time) for time, id_, _ in rows]


def test_oracle_general_as_libcachesim_writes_it(tmp_path):
    library = pytest.importorskip("libcachesim")
    rows = [(number // 3, number * number % 1009, 100 + number * number % 1009) for number in range(30_000)]
    (tmp_path / "csv").write_bytes(as_csv(rows))
    layout = library.ReaderInitParam(has_header=False, has_header_set=True, delimiter=",", obj_id_is_num=True)
    layout.time_field, layout.obj_id_field, layout.obj_size_field = 1, 2, 3
    reader = library.TraceReader(str(tmp_path / "csv"), library.TraceType.CSV_TRACE, layout)
    library.Util.convert_to_oracleGeneral(reader._reader, str(tmp_path / "binary"))
    assert [row[1:] for row in requests(tmp_path / "binary")] == [(str(i), size, t) for t, i, size in rows]
    assert requests(tmp_path / "binary") == requests(tmp_path / "csv")


def test_copies_from_a_table_or_a_plan(write):
    plan = {"offline": {"contents": [{"id": "x", "holders": ["a", "b"]}, {"id": "y", "holders": []}]}}
    for content in ("URL;Station\nx;a\nx;b\nx;a\n", json.dumps(plan, indent=1), json.dumps({"result": plan})):
        assert read_copies(write(content)) == (["a", "b"], ["x", "x"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,x\nb,y\n", "for 'station content' give --column station=1 --column content=2"),
        ('{"offline": {"total": 5}}', "`offline.contents` is missing"),
        ('{"contents": [{"id": "x", "holders": [1]}]}', r"contents\[0\]: expected an `id`"),
        ("station,content\n", "there are no copies"),
    ],
)
def test_a_wrong_list_of_copies(write, content, cause):
    with pytest.raises(InvalidInputError, match=cause):
        read_copies(write(content))
