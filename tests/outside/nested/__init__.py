"""Random nested SQL, answered by Tessera and judged by two oracles where those agree.

They are PostgreSQL and DuckDB. In the `postgres` dialect both are PostgreSQL, with the rows in opposite orders.
"""
