"""A Parquet file as CSV, so that the table reader treats it as any other table."""

import io
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any, Final

from mme.formats.containers.streams import GrowthLimit
from mme.formats.notes import Notes

_ROWS_AT_ONCE: Final = 1 << 13


def parquet_as_csv(file: IO[bytes], limit: GrowthLimit, notes: Notes) -> Iterator[bytes]:
    """Yield the table in UTF-8, with a header. A struct's fields become columns with dotted names.

    Lists and raw bytes can play no role, and are left out. Raises `InvalidInputError` for a damaged file,
    or if pyarrow is not installed.
    """
    try:
        import pyarrow as pa  # type: ignore[import-untyped]
        from pyarrow import csv, parquet
    except ImportError:
        raise notes.error("this is a Parquet file, which needs `pip install 'mme-cache[parquet]'`") from None
    try:
        source = parquet.ParquetFile(file)
        groups = map(source.metadata.row_group, range(source.num_row_groups))
        limit.check(sum(group.total_byte_size for group in groups))
        # A value that repeats is stored once, so the first row shows better what the rows will take.
        for first in islice(source.iter_batches(1, use_threads=False), 1):
            limit.check(first.nbytes * source.metadata.num_rows // 2)
        for number, batch in enumerate(source.iter_batches(_ROWS_AT_ONCE, use_threads=False)):
            text = io.BytesIO()
            table = _plain_columns(pa, pa.Table.from_batches([batch]))
            csv.write_csv(table, text, csv.WriteOptions(include_header=number == 0))
            yield text.getvalue()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise notes.error(f"the Parquet file is cut short or corrupt ({error})") from None


def _plain_columns(pa: Any, table: Any) -> Any:
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    names, columns = [], []
    for name, column in zip(table.column_names, table.columns, strict=True):
        kind = column.type
        if pa.types.is_duration(kind):
            name = f"{name} ({kind.unit})"
        elif pa.types.is_timestamp(kind) and kind.tz:
            column = column.cast(pa.timestamp(kind.unit, "UTC"))
        elif pa.types.is_nested(kind) or "binary" in str(kind):
            continue
        names.append(name)
        columns.append(column)
    return pa.Table.from_arrays(columns, names)
