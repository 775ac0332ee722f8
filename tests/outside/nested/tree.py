"""SQL as a tree whose nodes know how they could be simpler."""

from collections.abc import Iterable, Iterator
from typing import Any

Params = dict["Literal", Any]


class Node:
    """Any node may give way to a part of its own kind, or to one of `simpler`. An optional one may go."""

    def __init__(
        self,
        *parts: "str | Node",
        kind: str = "",
        glue: str = "",
        optional: bool = False,
        simpler: Iterable["Node"] = (),
    ) -> None:
        self.parts, self.kind, self.glue, self.optional, self.simpler = parts, kind, glue, optional, list(simpler)
        self.stand_in: Node | None = None

    def text(self, params: Params | None = None) -> str:
        """Parameters are collected in `params`. Without it they are written as literals."""
        return self.stand_in.text(params) if self.stand_in else self.own_text(params)

    def own_text(self, params: Params | None) -> str:
        texts = (part if isinstance(part, str) else part.text(params) for part in self.parts)
        return self.glue.join(filter(None, texts))

    def walk(self) -> Iterator["Node"]:
        if self.stand_in:
            yield from self.stand_in.walk()
            return
        yield self
        for part in self.parts:
            if isinstance(part, Node):
                yield from part.walk()


class Literal(Node):
    def __init__(self, sql: str, kind: str, param: Any = None, is_bare: bool = False) -> None:
        super().__init__(sql, kind=kind)
        self.param, self.is_bare = param, is_bare

    def own_text(self, params: Params | None) -> str:
        if params is None or self.param is None:
            return super().own_text(None)
        params[self] = self.param
        return f"${list(params).index(self) + 1}"


class Place(Node):
    """Refers to a select item by name or position, and follows it when items are dropped."""

    def __init__(self, items: list[Node], index: int, name: str = "", suffix: str = "") -> None:
        super().__init__()
        self.items, self.index, self.name, self.suffix = items, index, name, suffix

    def own_text(self, params: Params | None) -> str:
        if self.items[self.index].stand_in:
            return ""
        return (self.name or str(1 + sum(not item.stand_in for item in self.items[: self.index]))) + self.suffix


def listed(parts: Iterable[str | Node]) -> Node:
    return Node(*parts, glue=", ")


def bracketed(node: Node) -> Node:
    return Node("(", node, ")", simpler=[node])


def optional(*parts: str | Node) -> Node:
    return Node(*parts, optional=True)


def with_params(node: Node) -> tuple[str, list[Any]]:
    params: Params = {}
    return node.text(params), list(params.values())
