"""Random nested SQL, answered by Tessera and judged by PostgreSQL and DuckDB where those two agree."""
