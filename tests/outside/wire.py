"""A small client of PostgreSQL's protocol. A driver would hide the tags, the statuses and the step that failed."""

import socket
import struct
from dataclasses import dataclass, field

from psycopg.adapt import Transformer
from psycopg.pq import Format


def message(kind, *parts):
    """A text ends with a zero, and a number takes two bytes."""
    forms = {str: lambda text: text.encode() + b"\0", int: lambda number: struct.pack("!h", number), bytes: bytes}
    body = b"".join(forms[type(part)](part) for part in parts)
    return kind.encode() + struct.pack("!i", len(body) + 4) + body


def sized(value):
    value = value.encode() if isinstance(value, str) else value
    return struct.pack("!i", -1) if value is None else struct.pack("!i", len(value)) + value


def query(sql):
    return message("Q", sql)


def parse(sql, name="", types=()):
    return message("P", name, sql, len(types), struct.pack(f"!{len(types)}I", *types))


def describe(name="", what=b"S"):
    return message("D", what, name)


def bind(values=(), name="", portal="", binary=False):
    """A value of bytes is sent as binary. `binary` is the format of the results."""
    formats = [int(isinstance(value, bytes)) for value in values]
    return message("B", portal, name, len(values), *formats, len(values), *map(sized, values), 1, int(binary))


def execute(portal="", rows=0):
    return message("E", portal, struct.pack("!i", rows))


def copy_data(*chunks):
    return b"".join(message("d", chunk) for chunk in chunks) + message("c")


SYNC = message("S")


@dataclass
class Result:
    parameters: list[int] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    types: list[int] = field(default_factory=list)
    rows: list[tuple] = field(default_factory=list)
    copied: bytearray = field(default_factory=bytearray)
    tag: str = ""


@dataclass
class Reply:
    """All up to ReadyForQuery."""

    results: list[Result] = field(default_factory=list)
    sqlstate: str = ""
    complaint: str = ""
    notices: list[dict[str, str]] = field(default_factory=list)
    # I is idle, T is in a block and E in a failed one.
    status: str = "closed"


def fields_of(body):
    return {part[:1].decode(): part[1:].decode() for part in body.split(b"\0") if part}


def columns_of(body):
    rest = body[2:]
    while rest:
        name, _, rest = rest.partition(b"\0")
        oid, is_binary = struct.unpack("!6xI6xh", rest[:18])
        rest = rest[18:]
        yield name.decode(), oid, is_binary


def cells_of(body):
    place = 2
    while place < len(body):
        (size,) = struct.unpack_from("!i", body, place)
        place += 4 + max(size, 0)
        yield None if size < 0 else body[place - size : place]


def from_binary(cell, oid):
    value = Transformer().get_loader(oid, Format.BINARY).load(cell)
    return str(bytes(value) if isinstance(value, memoryview) else value)


class Connection:
    def __init__(self, address, **parameters):
        host, port = address.split(":")
        self.socket = socket.create_connection((host, int(port)), timeout=60)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.incoming = self.socket.makefile("rb")
        # What the server has reported of its own accord.
        self.settings = {}
        pairs = [text for pair in ({"user": "test", "database": "postgres"} | parameters).items() for text in pair]
        self.greeting = self.exchange(message("", 3, 0, *pairs, ""))

    def exchange(self, sent, copy=b"", binary=False):
        """`copy` is sent if the server asks for rows. `binary` overrides the formats that were described."""
        self.socket.sendall(sent)
        reply, result, columns = Reply(), Result(), []
        while head := self.incoming.read(5):
            kind, body = chr(head[0]), self.incoming.read(struct.unpack("!i", head[1:])[0] - 4)
            match kind:
                case "t":
                    result.parameters = [oid for (oid,) in struct.iter_unpack("!I", body[2:])]
                case "T":
                    columns = list(columns_of(body))
                    result.names, result.types = [own[0] for own in columns], [own[1] for own in columns]
                case "D":
                    cells = list(cells_of(body))
                    described = columns or [("", 25, False)] * len(cells)
                    row = [
                        cell if cell is None else from_binary(cell, oid) if binary or is_binary else cell.decode()
                        for cell, (_, oid, is_binary) in zip(cells, described, strict=True)
                    ]
                    result.rows.append(tuple(row))
                case "d":
                    result.copied += body
                case "G":
                    self.socket.sendall(copy)
                case "C" | "I" | "s":
                    result.tag = {"I": "empty", "s": "suspended"}.get(kind) or body[:-1].decode()
                    reply.results.append(result)
                    result = Result()
                case "E":
                    # How much of a result comes before its error is up to the server.
                    reply.sqlstate, reply.complaint, result = fields_of(body)["C"], fields_of(body)["M"], Result()
                case "N":
                    reply.notices.append(fields_of(body))
                case "S":
                    name, value, _ = body.decode().split("\0")
                    self.settings[name] = value
                case "Z":
                    reply.status = body.decode()
                    break
        if result != Result():
            reply.results.append(result)
        return reply

    def ask(self, sql):
        return self.exchange(query(sql))

    def rows(self, sql):
        reply = self.ask(sql)
        assert not reply.sqlstate, f"{sql}: {reply.sqlstate} {reply.complaint}"
        return reply.results[-1].rows

    def value(self, sql):
        [(value,)] = self.rows(sql)
        return value

    def close(self):
        """With no goodbye, as when a client dies."""
        self.incoming.close()
        self.socket.close()
