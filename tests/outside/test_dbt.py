"""Stock dbt-postgres, on the project in `dbt_project`."""

import json
import shutil
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import groupby
from pathlib import Path

import psycopg
import pytest
from conftest import address, eventually

SOURCES = """
    create schema raw;
    create table raw.customers (customer_id integer, name text, region text, updated_at timestamp);
    create table raw.orders (
        order_id integer, customer_id integer, product_id integer, quantity integer, status text, coupon text,
        ordered_at timestamp, updated_at timestamp
    );
    insert into raw.customers values
        (1, ' ada byron', 'north', '2024-01-01'), (2, 'BO LI', 'south', '2024-01-01'),
        (3, 'cy', null, '2024-01-01'), (4, 'di', 'north', '2024-01-01')
"""
FIRST_ORDERS = """
    insert into raw.orders values
        (1, 1, 1, 2, 'shipped', 'SPRING', '2024-03-01 09:30', '2024-03-02'),
        (2, 2, 2, 1, 'placed', null, '2024-03-01 23:59', '2024-03-02'),
        (3, 3, 3, 3, 'shipped', null, '2024-03-02 00:00', '2024-03-03')
"""
CHANGES = """
    alter table raw.orders drop column coupon cascade;
    alter table raw.orders add column channel text, alter column quantity type bigint;
    update raw.orders set status = 'returned', quantity = 4, channel = 'shop', updated_at = '2024-04-01'
    where order_id = 2;
    insert into raw.orders values (4, 5, 1, 5, 'placed', '2024-04-02 12:00', '2024-04-02', 'web');
    update raw.customers set region = 'east', updated_at = '2024-04-01' where customer_id = 2;
    delete from raw.customers where customer_id = 4;
    insert into raw.customers values (5, 'ed', 'south', '2024-04-02')
"""
REGIONS = {1: "north", 2: "south", 3: "unknown", 4: "north"}
PRODUCTS = {1: ("bread", Decimal("3.50")), 2: ("drinks", Decimal("4.25")), 3: ("drinks", Decimal("10.00"))}
CHARTS = [
    "select region, sum(amount) from analytics.fct_orders join analytics.dim_customers using (customer_id) group by 1",
    "select category, sum(amount) from analytics.fct_orders where ordered_on >= '2024-03-10' group by 1",
    "select customer_id, sum(quantity) from analytics.orders_replaced group by 1",
    "select status, count(*) from analytics_staging.stg_orders group by 1",
    "select product_id, units from analytics.units_by_product",
    "select region, count(*) from analytics.regional_orders group by 1",
    "select category, revenue from analytics.revenue_by_category",
]


class Project:
    def __init__(self, programs, server):
        # dbt writes its logs and artifacts beside the project.
        self.folder = shutil.copytree(Path(__file__).parent / "dbt_project", programs.folder / "project")
        self.environment = {name: value for name, value in programs.environment.items() if not name.startswith("DBT_")}
        self.environment |= {"WAREHOUSE_PORT": server.printed["postgres"].split(":")[1], "DO_NOT_TRACK": "1"}

    def dbt(self, *arguments):
        """Counts how the nodes ended."""
        command = [Path(sys.executable).with_name("dbt"), "--no-use-colors", *arguments]
        done = subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return Counter(result["status"] for result in self.artifact("run_results")["results"])

    def artifact(self, name):
        return json.loads((self.folder / "target" / f"{name}.json").read_text())


@pytest.fixture
def server(programs):
    return programs.serve("--pg", "127.0.0.1:0")


@pytest.fixture
def connection(server):
    with psycopg.connect(address(server), autocommit=True) as connection:
        connection.execute(SOURCES)
        yield connection


@pytest.fixture
def project(programs, server):
    return Project(programs, server)


def is_routed_to_a_view(connection, sql):
    return connection.execute(f"explain {sql}").fetchone()[0].startswith("route: view v")


def test_a_project_is_built_twice_and_documented(project, connection):
    def rows(columns, table):
        return connection.execute(f"select {columns} from {table} order by 1, 2").fetchall()

    connection.execute(FIRST_ORDERS)
    assert project.dbt("build") == {"success": 12, "pass": 5}
    assert rows("*", "analytics.products") == [
        (1, "Baker's rye", "bread", Decimal("3.50"), date(2023, 1, 15), True),
        (2, "Tea, green", "drinks", Decimal("4.25"), date(2023, 6, 1), True),
        (3, "Café crème", "drinks", Decimal("10.00"), None, False),
    ]
    assert rows("order_id, amount", "analytics.fct_orders") == [(1, 7), (2, Decimal("4.25")), (3, 30)]
    assert rows("*", "analytics.units_by_product") == [(1, 1, 2), (2, 1, 1), (3, 1, 3)]

    connection.execute(CHANGES)
    assert project.dbt("build") == {"success": 12, "pass": 5}
    assert rows("product_id, category", "analytics.products") == [(1, "bread"), (2, "drinks"), (3, "drinks")]
    assert rows("*", "analytics.dim_customers") == [
        (1, "Ada Byron", "north"), (2, "Bo Li", "east"), (3, "Cy", "unknown"), (5, "Ed", "south"),
    ]  # fmt: skip
    assert rows("*", "analytics.fct_orders") == [
        (1, 1, "bread", "shipped", date(2024, 3, 1), Decimal("7.00")),
        (2, 2, "drinks", "returned", date(2024, 3, 1), Decimal("17.00")),
        (3, 3, "drinks", "shipped", date(2024, 3, 2), Decimal("30.00")),
        (4, 5, "bread", "placed", date(2024, 4, 2), Decimal("17.50")),
    ]
    assert rows("order_id, status", "analytics.orders_appended") == [
        (1, "shipped"), (2, "placed"), (2, "returned"), (3, "shipped"), (4, "placed"),
    ]  # fmt: skip
    latest = [(1, "shipped", 2, None), (2, "returned", 4, "shop"), (3, "shipped", 3, None), (4, "placed", 5, "web")]
    for table in ["analytics_staging.stg_orders", "analytics.orders_replaced", "analytics.orders_merged"]:
        assert rows("order_id, status, quantity, channel", table) == latest, table
    assert rows("order_id, coupon", "analytics.orders_merged") == [(1, "SPRING"), (2, None), (3, None), (4, None)]
    assert rows("*", "analytics.units_by_product") == [(1, 2, 7), (2, 1, 4), (3, 1, 3)]
    assert rows("order_id, region", "analytics.regional_orders") == [
        (1, "north"),
        (2, "east"),
        (3, "unknown"),
        (4, "south"),
    ]
    assert rows("*", "analytics.revenue_by_category") == [("bread", Decimal("24.50")), ("drinks", Decimal("47.00"))]

    history = rows("customer_id, dbt_valid_from, region, dbt_valid_to", "analytics_history.customers_history")
    start, move, deletion = datetime(2024, 1, 1), datetime(2024, 4, 1), history[4][3]
    assert history == [
        (1, start, "north", None),
        (2, start, "south", move),
        (2, move, "east", None),
        (3, start, None, None),
        (4, start, "north", deletion),
        (5, datetime(2024, 4, 2), "south", None),
    ]
    (now,) = connection.execute("select now()::timestamp").fetchone()
    assert now - timedelta(minutes=10) < deletion < now

    project.dbt("docs", "generate")
    catalog = project.artifact("catalog")
    assert catalog["errors"] is None
    nodes = {node["metadata"]["name"]: node for node in [*catalog["nodes"].values(), *catalog["sources"].values()]}
    kinds = {(node["metadata"]["schema"], name): node["metadata"]["type"] for name, node in nodes.items()}
    assert kinds == {
        ("analytics", "dim_customers"): "BASE TABLE",
        ("analytics", "fct_orders"): "BASE TABLE",
        ("analytics", "orders_appended"): "BASE TABLE",
        ("analytics", "orders_merged"): "BASE TABLE",
        ("analytics", "orders_replaced"): "BASE TABLE",
        ("analytics", "products"): "BASE TABLE",
        ("analytics", "regional_orders"): "VIEW",
        ("analytics", "revenue_by_category"): "MATERIALIZED VIEW",
        ("analytics", "units_by_product"): "MATERIALIZED VIEW",
        ("analytics_history", "customers_history"): "BASE TABLE",
        ("analytics_staging", "stg_customers"): "VIEW",
        ("analytics_staging", "stg_orders"): "VIEW",
        ("raw", "customers"): "BASE TABLE",
        ("raw", "orders"): "BASE TABLE",
    }
    # No backup or half-built relation is left behind.
    relations = """select nspname, relname from pg_class join pg_namespace on relnamespace = pg_namespace.oid
                   where relkind in ('r', 'v', 'm') and nspname not in ('pg_catalog', 'information_schema')"""
    assert set(connection.execute(relations)) == set(kinds)

    def types(name):
        return {column["name"]: column["type"] for column in nodes[name]["columns"].values()}

    assert list(types("fct_orders").items()) == [
        ("order_id", "integer"), ("customer_id", "integer"), ("category", "text"), ("status", "text"),
        ("ordered_on", "date"), ("amount", "numeric(12,2)"),
    ]  # fmt: skip
    assert types("units_by_product") == {"product_id": "integer", "orders": "bigint", "units": "bigint"}
    assert types("stg_orders")["ordered_at"] == "timestamp without time zone"
    assert types("orders_replaced") == types("stg_orders")
    assert types("orders_merged") == types("stg_orders") | {"quantity": "integer", "coupon": "text"}
    assert types("stg_orders")["quantity"] == "bigint"
    assert {name: node["metadata"]["comment"] for name, node in nodes.items() if node["metadata"]["comment"]} == {
        "fct_orders": "One row for each order, at the list's price.",
        "stg_orders": "Orders, with the day on which each was placed.",
        "units_by_product": "What has been sold.",
    }
    assert nodes["fct_orders"]["columns"]["amount"]["comment"] == 'In €, before "tax"; never $0.'
    assert nodes["stg_orders"]["columns"]["status"]["comment"] == "Where the order is now."


def add_orders(connection, ids, updated_at):
    """Gives what these orders add to each of the charts."""
    charts = [Counter() for _ in CHARTS]
    with connection.cursor().copy("copy raw.orders from stdin") as copy:
        for order in ids:
            customer, product, quantity = order % 4 + 1, order % 3 + 1, order % 7 + 1
            status, day = "placed" if order % 5 else "shipped", date(2024, 3, order % 29 + 1)
            copy.write_row((order, customer, product, quantity, status, None, day, updated_at))
            category, price = PRODUCTS[product]
            charts[0][REGIONS[customer]] += quantity * price
            charts[1][category] += quantity * price * (day.day >= 10)
            charts[2][customer] += quantity
            charts[3][status] += 1
            charts[4][product] += quantity
            charts[5][REGIONS[customer]] += 1
            charts[6][category] += quantity * price
    return charts


def test_a_run_fails_no_dashboard_query_and_their_views_come_back(project, server, connection):
    def answers(connection):
        return [dict(connection.execute(sql).fetchall()) for sql in CHARTS]

    def hits():
        return sum(view["hits"] for view in server.views())

    old = add_orders(connection, range(20_000), date(2024, 4, 1))
    assert project.dbt("build", "--resource-type", "seed", "--resource-type", "model") == {"success": 11}
    assert answers(connection) == old
    server.reselect()
    assert [sql for sql in CHARTS if not is_routed_to_a_view(connection, sql)] == []

    added = add_orders(connection, range(20_000, 21_000), date(2024, 4, 2))
    new = [before + more for before, more in zip(old, added, strict=True)]
    has_run = threading.Event()

    def watch():
        with psycopg.connect(address(server), autocommit=True) as dashboard:
            seen = [answers(dashboard)]
            while not has_run.wait(0.01):
                seen.append(answers(dashboard))
            return [*seen, answers(dashboard)]

    with ThreadPoolExecutor() as pool:
        watching = pool.submit(watch)
        try:
            assert project.dbt("run") == {"success": 10}
        finally:
            has_run.set()
        seen = watching.result()
    assert len(seen) > 5
    for sql, before, after, shown in zip(CHARTS, old, new, zip(*seen, strict=True), strict=True):
        # A chart changes once, from all of the old rows to all of the new.
        steps = [answer for answer, _ in groupby(shown)]
        assert steps == ([after] if "stg_orders" in sql else [before, after]), sql

    eventually(lambda: all(is_routed_to_a_view(connection, sql) for sql in CHARTS), 60)
    earlier = hits()
    assert answers(connection) == new
    assert hits() == earlier + len(CHARTS)
