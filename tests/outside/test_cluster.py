"""A scheduler and two executors, each a process, beside a server that has no cluster."""

import pytest
from conftest import BINARY, BY_REGION, eventually

from harness import same_rows
from s3 import free_port

ROWS = 300_000
QUERIES = [
    BY_REGION,
    "select count(*), count(distinct day), sum(distinct amount), avg(amount), stddev(id), max(id / 3.0) from sales",
    "select day, sum(s.id * 2 - 1) from sales s left join shops on shop = shops.id + 5 where region is null group by 1",
    "select count(*) from sales where amount > (select avg(amount) from sales) and shop in (select id from shops)",
    """select (select id from shops where id > 99), count(*) from sales
       where id < (select max(id) from sales where amount < (select avg(amount) from sales))""",
    "select shop, sum(sum(id)) over (order by shop), lpad('x', 3) from sales group by shop",
    "select shop % 2, day, sum(amount) from sales group by rollup (shop % 2, day)",
    "select id, amount from sales order by amount desc, id limit 5",
    "select avg(amount * 0.25), sum(cast(amount as decimal(10,1)) * 1.5) from sales where shop <> 0 and id / shop > 9",
    "select count(*) from sales where nullif(shop, 3) not in (select id from shops where id > 5) or day = 1",
    "select id, (select count(*) from sales where shop = shops.id and day > 50) from shops",
    "select nullif(day, 1) from sales except select nullif(shop, 2) from sales",
    "select distinct on (shop) shop, id, to_char(date '2024-01-01' + day::int, 'YYYY-MM') from sales order by 1, 2",
]


def start_scheduler(programs):
    return programs.start(BINARY, "scheduler", "--listen", "127.0.0.1:0").stdout.readline().split()[-1]


class Cluster:
    def __init__(self, programs):
        self.url = start_scheduler(programs)
        self.folders = [programs.folder / f"executor-{number}" for number in range(2)]
        flags = ["--cluster", self.url, "--cores", "1", "--scratch"]
        self.executors = [programs.start(BINARY, "executor", *flags, folder) for folder in self.folders]
        for executor in self.executors:
            assert executor.stdout.readline().startswith("executor on 127.0.0.1:")

    def has_worked(self, executor):
        return any(path.is_file() for path in self.folders[executor].rglob("*"))


@pytest.fixture
def alone(programs):
    server = programs.serve(data="alone")
    server.create_sales(ROWS)
    return server


def serve_on(programs, url, *flags):
    server = programs.serve("--cluster", url, "--cluster-rows", "100000", *flags)
    server.create_sales(ROWS)
    return server


def test_both_executors_work_and_answers_equal_those_of_one_machine(programs, s3, alone):
    cluster = Cluster(programs)
    server = serve_on(programs, cluster.url, "--store", "s3://lake/shared")
    for sql in QUERIES:
        ours, theirs = server.query(sql), alone.query(sql)
        assert ours["columns"] == theirs["columns"] and same_rows(ours["rows"], theirs["rows"]), sql
    server.pin(BY_REGION)
    assert cluster.has_worked(0) and cluster.has_worked(1)

    reply = server.query(BY_REGION)
    assert (reply["rows"], reply["routes"][0]["view"]) == (alone.query(BY_REGION)["rows"], "v1")
    assert server.query("select count(*) from shops")["rows"] == [[40]]
    counts = [server.metric("cluster_plans_total"), server.metric("cluster_failures_total")]
    assert counts == [len(QUERIES) + 1, 0], "the build went to the cluster, and the last two queries did not"

    with pytest.raises(RuntimeError, match="400: overflow"):
        server.query("select sum(id + 9000000000000000000) from sales")
    with pytest.raises(RuntimeError, match="more than one row"):
        server.query("select count(*) from sales where shop = (select id from shops)")


def test_an_executor_that_dies_during_a_build_leaves_the_view_right(programs, alone):
    sql = "select sales.id % 50000, region, sum(amount) from sales join shops on shop = shops.id group by 1, 2"
    cluster = Cluster(programs)
    server = serve_on(programs, cluster.url)
    job = server.call("POST", "admin/views", sql=sql)
    eventually(lambda: cluster.has_worked(0) or cluster.has_worked(1))
    cluster.executors[0 if cluster.has_worked(0) else 1].kill()
    assert server.metric("cluster_plans_total") == 0, "the build had ended before the kill"

    eventually(lambda: server.send("GET", f"admin/jobs/{job['id']}")["state"] != "running")
    reply = server.query(sql)
    assert reply["routes"][0]["view"] == "v1" and same_rows(reply["rows"], alone.query(sql)["rows"])


def test_without_a_scheduler_the_server_does_the_work(programs, alone):
    server = serve_on(programs, f"http://127.0.0.1:{free_port()}")
    assert server.query(BY_REGION)["rows"] == alone.query(BY_REGION)["rows"]
    assert server.metric("cluster_failures_total") == 1


def test_a_build_that_no_executor_takes_is_done_by_the_server(programs, alone):
    server = serve_on(programs, start_scheduler(programs), "--cluster-timeout", "1s")
    job = server.call("POST", "admin/views", sql=BY_REGION)
    eventually(lambda: server.send("GET", f"admin/jobs/{job['id']}")["state"] != "running")
    assert [server.metric("cluster_plans_total"), server.metric("cluster_failures_total")] == [0, 1]
    reply = server.query(BY_REGION)
    assert (reply["rows"], reply["routes"][0]["view"]) == (alone.query(BY_REGION)["rows"], "v1")
