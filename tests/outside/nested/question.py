"""One statement, and how it is put to the engines."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Question:
    # The oracles get `sql`. Tessera gets `sent`, in which some literals are parameters.
    sql: str
    sent: str
    params: list[Any] = field(default_factory=list)
    # The path that it aims for: "cache", "spill", "view", "kept" or "write". "base" is the cache with views off.
    path: str = "cache"
    # The table that it changes, whose rows are then its answer.
    table: str = ""
    is_ordered: bool = False
    # Whether an answer from a view is checked against the base tables' too.
    is_asked_twice: bool = False
