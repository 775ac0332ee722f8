"""Random writes, each with the state that it leaves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from random import Random

import psycopg

from harness import Server

from .model import FACTS, Row, State, answers, by_region

# Some facts name a shop that does not exist.
SHOPS, SHOP_KEYS = 12, 16


@dataclass(frozen=True)
class Write:
    send: Callable[[Server], object]
    after: State
    # If it is one statement.
    sql: str | None = None


Maker = Callable[[Random, State], Write]


def statement(sql: str, after: State) -> Write:
    return Write(lambda client: client.query(sql), after, sql)


def load(table: str, mode: str, rows: list[Row], after: State) -> Write:
    lines = ["id,region" if table == "shops" else "id,shop,day,amount", *(",".join(map(str, row)) for row in rows)]
    path = f"tables/{table}/rows?format=csv&mode={mode}"
    return Write(lambda client: client.send("POST", path, "\n".join(lines).encode()), after)


def new_facts(dice: Random, count: int) -> list[Row]:
    return [tuple(dice.randrange(end) for end in (10**9, SHOP_KEYS, 7, 10**5)) for _ in range(count)]


def append_file(dice: Random, state: State) -> Write:
    table, rows = dice.choice(state.facts()), new_facts(dice, dice.randint(1, 200))
    return load(table, "append", rows, state.with_rows(table, state.tables[table] + rows))


def replace_by_file(dice: Random, state: State, table: str | None = None) -> Write:
    table, rows = table or dice.choice(state.facts()), new_facts(dice, dice.randint(200, 500))
    return load(table, "replace", rows, state.with_rows(table, rows))


def insert(dice: Random, state: State, table: str | None = None) -> Write:
    table, rows = table or dice.choice(state.facts()), new_facts(dice, dice.randint(1, 5))
    sql = f"insert into {table} values {', '.join(map(str, rows))}"
    return statement(sql, state.with_rows(table, state.tables[table] + rows))


def update(dice: Random, state: State) -> Write:
    table, rest, more = dice.choice(state.facts()), dice.randrange(3), dice.randint(1, 99)
    sql = f"update {table} set day = (day + 1) % 7, amount = amount + {more} where id % 3 = {rest}"
    rows = [
        (key, shop, (day + 1) % 7, amount + more) if key % 3 == rest else (key, shop, day, amount)
        for key, shop, day, amount in state.tables[table]
    ]
    return statement(sql, state.with_rows(table, rows))


def delete(dice: Random, state: State) -> Write:
    table, rest = dice.choice(state.facts()), dice.randrange(11)
    rows = [row for row in state.tables[table] if row[3] % 11 != rest]
    return statement(f"delete from {table} where amount % 11 = {rest}", state.with_rows(table, rows))


def create(dice: Random, state: State, table: str | None = None) -> Write:
    table, count, step = table or dice.choice(FACTS), dice.randint(200, 500), dice.randint(2, 999)
    columns = f"value as id, value % {SHOP_KEYS} as shop, value % 7 as day, value * {step} as amount"
    rows = [(value, value % SHOP_KEYS, value % 7, value * step) for value in range(count)]
    sql = f"create or replace table {table} as select {columns} from range({count})"
    return statement(sql, state.with_rows(table, rows))


def drop_refunds(_: Random, state: State) -> Write:
    return statement("drop table refunds", state.without("refunds"))


def replace_shops(dice: Random, state: State) -> Write:
    rows: list[Row] = [(shop, f"r{dice.randrange(4)}") for shop in dice.sample(range(SHOP_KEYS), SHOPS)]
    return load("shops", "replace", rows, state.with_rows("shops", rows))


def change_shops(dice: Random, state: State) -> Write:
    if dice.random() < 0.3:
        return replace_shops(dice, state)
    shop, region, regions = dice.randrange(SHOP_KEYS), f"r{dice.randrange(4, 8)}", dict(state.tables["shops"])
    if shop not in regions:
        sql, regions[shop] = f"insert into shops values ({shop}, '{region}')", region
    elif regions[shop] == region or dice.random() < 0.3:
        sql = f"delete from shops where id = {shop}"
        del regions[shop]
    else:
        sql, regions[shop] = f"update shops set region = '{region}' where id = {shop}", region
    return statement(sql, state.with_rows("shops", regions.items()))


def in_one_transaction(statements: list[str], after: State) -> Write:
    def send(server: Server) -> None:
        with psycopg.connect(f"postgresql://ana@{server.pg_address}/warehouse") as connection:
            for sql in statements:
                connection.execute(sql.encode())

    return Write(send, after)


def transaction(dice: Random, state: State) -> Write:
    statements = []
    makers: list[Maker] = [insert, update, delete, change_shops]
    for make in dice.choices(makers, k=4):
        if (write := make(dice, state)).sql:
            statements.append(write.sql)
            state = write.after
    return in_one_transaction(statements, state)


def swap(dice: Random, state: State) -> Write:
    """As dbt replaces a table."""
    shop = dice.randrange(SHOP_KEYS)
    statements = [
        f"create table shops_new as select * from shops where id <> {shop}",
        "alter table shops rename to shops_old",
        "alter table shops_new rename to shops",
        "drop table shops_old",
    ]
    return in_one_transaction(
        statements, state.with_rows("shops", (row for row in state.tables["shops"] if row[0] != shop))
    )


def pin(dice: Random, state: State, table: str | None = None) -> Write:
    chosen = table or dice.choice(state.facts())
    return Write(lambda client: client.pin(by_region(chosen)), replace(state, pinned=state.pinned | {chosen}))


def reselect(dice: Random, state: State) -> Write:
    # Other queries and another strategy have views added, dropped and cut anew.
    queries, strategy = list(answers(state)), dice.choice(["tree", "minterm", "whole"])
    taught = dice.sample(queries, dice.randint(len(queries) - 1, len(queries)))
    return Write(lambda client: (client.teach(taught), client.reselect(strategy=strategy)), state)
