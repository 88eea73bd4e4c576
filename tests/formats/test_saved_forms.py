"""A file as people save it gives the clean file's result."""

import csv
import gzip
import io
import json
import re

import pytest
import zstandard

from mme.formats import read_topology
from tests.formats.results import ids, links, requests

SITES = [
    ["id", "lat", "lon", "caching_cost"],
    ["Zürich, Nord", "0", "8.5", "1250.5"],
    ["007", "0", "8.625", "200"],
    ["7", "0", "9.125", "1.125"],
]
EDGES = [["source", "target", "cost"], ["Genève", "007", "2.25"], ["007", "7", "1713"], ["7", "NA", "0.125"]]
CONTENTS = ["A", "a", "007", "7", "NA", "videos/a b.mp4?x=1", 'é; "x", y']
TRACE = [["time", "station", "content", "size"]]
TRACE += [[f"{row}.5", "abc"[row % 3], content, f"{row + 1}.125"] for row, content in enumerate(CONTENTS)]


def saved(rows, delimiter=",", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue()


def decimal_commas(rows):
    return [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]


def with_header(rows, change):
    return saved([list(map(change, rows[0])), *rows[1:]])


def indexed(rows, *corner):
    return [[*corner, *rows[0]], *([str(number), *row] for number, row in enumerate(rows[1:]))]


def titled(rows):
    return [["Export of source, target, content, station"] + [""] * 3, [""] * 4, *rows]


FORMS = {
    "clean": saved,
    "byte-order mark": lambda rows: saved(rows).encode("utf-8-sig"),
    "UTF-16": lambda rows: saved(rows, "\t").encode("utf-16"),
    "UTF-16 with no mark": lambda rows: saved(rows).encode("utf-16-le"),
    "Windows-1252": lambda rows: saved(rows).encode("cp1252"),
    "CRLF": lambda rows: saved(rows).replace("\n", "\r\n"),
    "CR": lambda rows: saved(rows).replace("\n", "\r"),
    "no last line end": lambda rows: saved(rows).rstrip(),
    "tabs": lambda rows: saved(rows, "\t"),
    "pipes": lambda rows: saved(rows, "|"),
    "spaces": lambda rows: saved(rows, " "),
    "semicolons": lambda rows: saved(rows, ";"),
    "semicolons with decimal commas": lambda rows: saved(decimal_commas(rows), ";"),
    "quoted decimal commas": lambda rows: saved(decimal_commas(rows)),
    "sep line": lambda rows: "sep=;\n" + saved(rows, ";"),
    "all quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: saved([[f" {cell} " for cell in row] for row in rows]),
    "padded quotes": lambda rows: saved(rows, "\t", quoting=csv.QUOTE_ALL).replace("\t", " , "),
    "upper-case header": lambda rows: with_header(rows, str.upper),
    "spaces in the header": lambda rows: with_header(
        rows, lambda name: f" {name.replace('_', ' ').title()} "
    ),
    "commented header": lambda rows: "# made by a script\n# " + saved(rows) + "# the end\n",
    "blank rows": lambda rows: "\n" + saved(rows).replace("\n", "\n\n \n"),
    "rows of empty cells": lambda rows: saved([*rows[:2], [""] * len(rows[0]), *rows[2:], ["", ""]]),
    "a title": lambda rows: "Exported on Monday\n\n" + saved(rows),
    "a title that names columns": lambda rows: saved(titled(rows)),
    "an unnamed index": lambda rows: saved(indexed(rows, "")),
    "an index with no header cell": lambda rows: saved(indexed(rows)),
    "trailing delimiters": lambda rows: saved([rows[0], *([*row, ""] for row in rows[1:])]),
    "a remark over two lines": lambda rows: saved(
        [[*rows[0], "remark"], *([*row, "x\ny"] for row in rows[1:])]
    ),
    "reversed columns": lambda rows: saved([row[::-1] for row in rows]),
    "two files joined": lambda rows: b"".join(
        saved(p).encode("utf-8-sig") for p in (rows[:2], rows[:1] + rows[2:])
    ),
    "JSON Lines": lambda rows: "".join(
        json.dumps(dict(zip(rows[0], row, strict=True))) + "\n" for row in rows[1:]
    ),
    "gzip": lambda rows: gzip.compress(saved(rows).encode()),
    "zstd": lambda rows: zstandard.compress(saved(rows).encode()),
    "all at once": lambda rows: gzip.compress(
        saved(titled(indexed(decimal_commas(rows), "")), ";").replace("\n", "\r\n").encode("cp1252")
    ),
}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@each_form
def test_a_site_list(write, form):
    network = read_topology(write(form(SITES)))
    assert [(s.id, s.lat, s.lon, s.caching_cost) for s in network.stations] == [
        ("Zürich, Nord", 0, 8.5, 1250.5),
        ("007", 0, 8.625, 200),
        ("7", 0, 9.125, 1.125),
    ]
    degree = 11.11951  # along the equator, at 0.1 per km
    assert list(links(network).values()) == pytest.approx([degree / 8, degree * 5 / 8, degree / 2])


@each_form
def test_an_edge_list(write, form):
    network = read_topology(write(form(EDGES)))
    assert ids(network) == ["Genève", "007", "7", "NA"]
    assert links(network) == {("Genève", "007"): 2.25, ("007", "7"): 1713, ("7", "NA"): 0.125}


@each_form
def test_a_trace(write, form):
    expected = [("abc"[row % 3], content, row + 1.125, row + 0.5) for row, content in enumerate(CONTENTS)]
    assert requests(write(form(TRACE))) == expected
