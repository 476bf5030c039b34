"""Users' Parquet and CSV tables in DuckDB, in the forms that people really save them."""
