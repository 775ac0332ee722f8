"""Makes a statement smaller for as long as it still shows its fault."""

from collections.abc import Callable, Iterator

from .tree import Node

MOST_TRIES = 400
CONSTANTS = {
    "int": ["1"],
    "dec": ["8.12"],
    "float": ["CAST(1 AS FLOAT8)"],
    "text": ["'a'"],
    "bool": ["true", "false"],
    "date": ["DATE '2024-01-01'"],
    "ts": ["TIMESTAMP '2024-01-01'"],
    "tz": ["TIMESTAMPTZ '2024-01-01'"],
}


def stand_ins(node: Node, is_root: bool) -> Iterator[Node]:
    if node.optional:
        yield Node()
    yield from node.simpler
    below = [part for part in node.walk() if part is not node and node.kind and part.kind == node.kind]
    if node.kind in CONSTANTS or (node.kind == "query" and is_root):
        yield from below[:6]
    # A plain column stays, since a window's total order may rest on it.
    if node.kind in CONSTANTS and len(node.parts) > 1:
        yield from map(Node, CONSTANTS[node.kind])


def shrink(root: Node, still_shows: Callable[[], bool]) -> None:
    """Changes the tree in place. A change that makes the SQL invalid fails in the oracles, and is undone."""
    tried = {root.text()}

    def simplify(node: Node, is_root: bool) -> bool:
        length = len(root.text())
        for other in list(stand_ins(node, is_root)):
            node.stand_in = other
            text = root.text()
            if len(text) < length and text not in tried and len(tried) < MOST_TRIES:
                tried.add(text)
                if still_shows():
                    return True
            node.stand_in = None
        return False

    has_shrunk = True
    while has_shrunk and len(tried) < MOST_TRIES:
        nodes = list(root.walk())
        has_shrunk = any([simplify(node, node is nodes[0]) for node in nodes if not node.stand_in])
