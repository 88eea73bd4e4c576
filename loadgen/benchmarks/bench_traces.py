"""Reading a trace: linear in its rows, and faster than the standard library's row-by-row reader."""

import csv
import statistics
import tempfile
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.support.measuring import Row, median_seconds
from mme.formats import read_trace

_STATIONS = [f"s{number}" for number in range(100)]
_MILLION = 1_000_000
_CONTENTS = 100_000
_LINES = {
    "CSV": "{0},client-{1},/videos/{2}.mp4,{3}\n",
    "JSON Lines": '{{"time": {0}, "client": "client-{1}", "content": "/videos/{2}.mp4", "size": {3}}}\n',
    "Squid log": "{0}.000 9 client-{1} TCP_MISS/200 {3} GET /videos/{2}.mp4 - DIRECT/192.0.2.1 video/mp4\n",
    "webcachesim": "{0} {2} {3}\n",
}
_BINARY = "binary oracleGeneral"


def run() -> Iterator[Row]:
    """The rate of reading each layout."""
    with tempfile.TemporaryDirectory() as folder:
        path, long = Path(folder, "trace"), Path(folder, "long")
        read, read_long = partial(read_trace, path, _STATIONS), partial(read_trace, long, _STATIONS)
        _write(path, "CSV", 1)
        _write(long, "CSV", 10)
        # In turns, so that a machine whose speed drifts favours neither.
        rounds = [(median_seconds(read), median_seconds(read_long, repeats=1)) for _ in range(3)]
        one, ten = map(statistics.median, zip(*rounds, strict=True))
        plain = median_seconds(partial(_read_row_by_row, path))
        yield Row(
            "Read a CSV trace, 1M rows",
            f"{_MILLION / one:,.0f} rows/s",
            f"csv.DictReader, unchecked: {_MILLION / plain:,.0f} rows/s",
            f"{plain / one:.1f}×",
        )
        yield Row(
            "Read a CSV trace, 10M rows",
            f"{ten:.1f} s",
            f"1M rows: {one:.2f} s",
            f"{ten / one:.1f}×",
            "≤ 12×",
            ten <= 12 * one,
        )
        for layout in ("JSON Lines", "Squid log", "webcachesim", _BINARY):
            _write(path, layout, 1)
            seconds = median_seconds(read, repeats=1)
            yield Row(
                f"Read a {layout} trace, 1M rows",
                f"{_MILLION / seconds:,.0f} rows/s",
                f"CSV: {_MILLION / one:,.0f} rows/s",
                f"{one / seconds:.2f}×",
            )


def _write(path: Path, layout: str, millions: int) -> None:
    """Zipf requests from 10,000 clients, 100 a second."""
    rng = np.random.default_rng(0)
    popularity = np.arange(1, _CONTENTS + 1) ** -0.9
    with path.open("w") as file:
        file.write("time,client,content,size\n" if layout == "CSV" else "")
        for start in range(0, millions * _MILLION, _MILLION):
            content = rng.choice(_CONTENTS, _MILLION, p=popularity / popularity.sum())
            time = 1_700_000_000 + np.arange(start, start + _MILLION) // 100
            columns = (time, rng.integers(10_000, size=_MILLION), content, 1000 + content * 7919 % 99_991)
            if layout == _BINARY:
                fields = (time, content, columns[3], np.full(_MILLION, -1))
                file.buffer.write(np.rec.fromarrays(fields, formats=["<u4", "<u8", "<u4", "<i8"]).tobytes())
            else:
                file.writelines(map(_LINES[layout].format, *(column.tolist() for column in columns)))


def _read_row_by_row(path: Path) -> None:
    """The same columns, as a short script would get them."""
    numbers: dict[str, int] = {}
    sizes: dict[str, float] = {}
    station, content, time = [], [], []
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            station.append(zlib.crc32(row["client"].encode()) % len(_STATIONS))
            content.append(numbers.setdefault(row["content"], len(numbers)))
            time.append(float(row["time"]))
            sizes[row["content"]] = max(sizes.get(row["content"], 0), float(row["size"]))
