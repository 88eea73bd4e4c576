"""What a file may be wrapped in: compression, an archive, a workbook or Parquet."""
