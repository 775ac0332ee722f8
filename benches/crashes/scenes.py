"""The work that a kill interrupts, and the writes that lead up to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from . import writes
from .writes import Maker

# A table with more than this many is compacted.
SMALL_FILES = 16


@dataclass(frozen=True)
class Scene:
    name: str
    write: Maker
    before: Sequence[Maker] = ()
    # With this, the kill is for the upkeep that follows the write, and comes within so long of it.
    upkeep_seconds: float = 0


def with_a_view(table: str) -> list[Maker]:
    return [partial(writes.create, table=table), partial(writes.pin, table=table)]


OPENING: list[Maker] = [writes.replace_shops, *with_a_view("sales"), writes.reselect]
WRITES = [
    Scene("a load that appends", writes.append_file),
    Scene("a load that replaces", writes.replace_by_file),
    Scene("INSERT", writes.insert),
    Scene("UPDATE", writes.update),
    Scene("DELETE", writes.delete),
    Scene("CREATE OR REPLACE", writes.create),
    Scene("DROP", writes.drop_refunds, with_a_view("refunds")),
    Scene("a change to a dimension", writes.change_shops),
    Scene("a transaction", writes.transaction),
    Scene("a swap by rename", writes.swap),
    Scene("a re-selection", writes.reselect),
    Scene("pinning", writes.pin),
]
ONE_FILE, ANOTHER_FILE = partial(writes.replace_by_file, table="sales"), partial(writes.insert, table="sales")
SCENES = [
    *WRITES,
    Scene("views following a dimension", writes.change_shops, upkeep_seconds=0.02),
    Scene("views following a DELETE", writes.delete, [writes.insert, writes.update], upkeep_seconds=0.02),
    Scene("the saving of views", writes.update, upkeep_seconds=1.1),
    Scene("compaction", ANOTHER_FILE, [ONE_FILE, *[ANOTHER_FILE] * SMALL_FILES], upkeep_seconds=0.05),
]
