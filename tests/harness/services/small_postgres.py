"""PostgreSQL at a quarter of the size, for scenarios in which its start would take the longest."""
from harness.services.postgres import BLOCK_BYTES, ROWS_PER_BLOCK, Postgres


class SmallPostgres(Postgres):
    name, keys, hot_keys = "small-postgres", 70_000, 3_500
    cold_bytes = (keys - hot_keys) // ROWS_PER_BLOCK * BLOCK_BYTES
