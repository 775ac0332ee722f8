"""COPY, cursors, PREPARE and the extended protocol, beside PostgreSQL's."""

import struct

import pytest
from side_by_side import each, running_servers, statements
from wire import SYNC, bind, copy_data, describe, execute, message, parse, sized

TABLES = r"""
    create table notes (id int, body text, day date default '2024-01-01')
    create table kinds (id int, small smallint, big bigint, single real, wide float8, price numeric(12, 3),
        flag boolean, body text, raw bytea, day date, clock time, moment timestamp, instant timestamptz)
    insert into kinds values
        (1, -32768, 9223372036854775807, 1.5, 0.1, -123456789.012, true, E'tab\t line\n back\\ "é", ''q''', '\x00ff5c',
            '2024-02-29', '23:59:59.5', '2024-02-29 01:02:03.000004', '2024-07-01 12:00:00+02'),
        (2, 0, -1, 'NaN', '-Infinity', 0, false, '', '', '1969-12-31', '00:00', '0001-01-01', '1999-12-31 23:59:59Z'),
        (3, 7, 10000, 1e20, 1e-7, 0.001, true, '\N', 'a', '9999-12-31', '12:00', '2000-01-01', '2024-01-01 00:00Z'),
        (4, null, null, null, null, null, null, null, null, null, null, null, null)
    create table numbers (n int, square int)
    insert into numbers select n, n * n from generate_series(1::bigint, 10::bigint) as series (n)
"""
SIGNATURE = b"PGCOPY\n\xff\r\n\0" + bytes(8)
END = struct.pack("!h", -1)


def binary_row(*cells):
    return struct.pack("!h", len(cells)) + b"".join(map(sized, cells))


OPTIONS = [
    "",
    "(format text, delimiter '|', null 'nil')",
    "(header)",
    "(format csv)",
    "with (format csv, header true, delimiter ';', null 'NA')",
    "(format 'csv', quote '''', escape '\\', encoding 'utf8')",
    "with csv header",
    "delimiter as E'\\t' null as '' csv quote as '\"'",
    "(format binary)",
    "binary",
]
# What follows `copy notes`, and the data.
GOOD = [
    ("from stdin", b""),
    ("from stdin", b"1\ta\t2024-05-06\n2\t\\N\t\\N\n3\t\t2024-05-07"),
    ("from stdin", b"1\ta\t2024-05-06\r\n2\tb\t2024-05-07\r\n"),
    ("(id, body) from stdin", b"1\t\\b\\f\\n\\r\\t\\v \\\\ \\101 \\x41 \\q \\\\N\n2\ta\\\tb\n\\.\n"),
    ("(body, id) from stdin", "né ☃\t 7 \n".encode()),
    ("(body) from stdin", b"\n\\N\n\n"),
    ("(id, body) from stdin (format csv)", b'1,\n2,""\n3," a "\n4, a \n5,"a,""b""\nc"\n6,a"b,c"d\n7,\\N\n8,"\\."\n'),
    ("(id, body) from stdin (format csv)", b'1,a\r\n2,"b\r\nc"\r\n"3",d'),
    ("(body) from stdin (format csv)", b'\n""\na\n\\.\n'),
    ("(id, body) from stdin (format csv, header)", b'any,"old\nthing"\n1,a\n'),
    ("(id, body) from stdin (format csv, header match)", b"id,body\n1,a\n"),
    ("(id, body) from stdin (format csv, header false, null 'NA')", b'1,NA\n2,"NA"\n3,\nNA,x\n'),
    ("(id, body) from stdin (format csv, force_not_null (body))", b'1,\n2,""\n'),
    ("(id, body) from stdin (format csv, force_null (id, body))", b'"",""\n2,"a"\n'),
    ("(id, body) from stdin (format csv, escape '\\')", b'1,"a\\"b\\\\c\\d"\n2,e\\f\n'),
    ("(id, day) from stdin csv", b"+1,20240506\n-2,2024-05-06 10:00:00\n3,2024-5-6\n"),
    ("(id, body) from stdin binary", SIGNATURE + binary_row(struct.pack("!i", 7), "é") + binary_row(None, "") + END),
    ("from stdin binary", SIGNATURE + END),
]
BAD = [
    ("from stdin", b"1\ta\t2024-05-06\n2\tb\n", "22P04"),
    ("(id) from stdin", b"1\n2\textra\n", "22P04"),
    ("(id) from stdin", b"1\nmany\n", "22P02"),
    ("(id) from stdin", b"1\n\n", "22P02"),
    ("(id) from stdin", b"1\n1.5\n", "22P02"),
    ("(id) from stdin", b"1\n3000000000\n", "22003"),
    ("(day) from stdin", b"2024-01-01\nsoon\n", "22007"),
    ("(day) from stdin", b"2024-02-30\n", "22008"),
    ("(body) from stdin", b"fine\n\xff\xfe\n", "22021"),
    ("(body) from stdin", b"a\\000b\n", "22021"),
    ("(id, body) from stdin csv", b'1,a\n2,"never closed\n', "22P04"),
    ("(id, body) from stdin csv", b'"",a\n', "22P02"),
    ("(id, body) from stdin (format csv, header match)", b"body,id\n1,2\n", "22P04"),
    ("(id) from stdin binary", b"1\n2\n3\n4\n5\n6\n7\n8\n9\n10\n", "22P04"),
    ("(id) from stdin binary", SIGNATURE + binary_row(bytes(4), bytes(4)) + END, "22P04"),
    ("(id) from stdin binary", SIGNATURE + binary_row(bytes(5)) + END, "22P03"),
    ("(id) from stdin binary", SIGNATURE + binary_row(bytes(4))[:-1], "22P04"),
    ("(nothing) from stdin", b"", "42703"),
    ("(id, id) from stdin", b"", "42701"),
    ("from stdin (format xml)", b"", "22023"),
    ("from stdin (colour 'red')", b"", "42601"),
    ("from stdin (delimiter 'ab')", b"", "0A000"),
    ("from stdin (quote '\"')", b"", "0A000"),
    ("from stdin (format csv, delimiter '\"')", b"", "22023"),
]

SCRIPTS = {
    "copying out": """
        copy numbers to stdout
        copy numbers (square, n) to stdout with (format csv, header)
        copy (select id, body, day from kinds order by id) to stdout (format csv, force_quote *)
        copy (select id, body, day from kinds order by id) to stdout (format csv, force_quote (day))
        copy (select 1 as "a,b", '\\.' as "c""d" where false) to stdout csv header
        copy (select '\\.') to stdout csv
        copy (values (1, interval '1 day 2 hours', array[1, 2], 1.50)) to stdout
        copy (select count(*), sum(n), sum(n::bigint), min(n) + 1 from numbers) to stdout binary
        copy notes to stdout binary
        set timezone = 'America/St_Johns'
        copy (select instant from kinds order by id) to stdout
        copy nothing to stdout  -- 42P01
        copy (select 1 / (n - 5) from numbers) to stdout  -- 22012
        select 1; copy (select 2) to stdout; select 3
    """,
    "a cursor": """
        declare c cursor for select * from numbers order by n  -- 25P01
        begin
        declare c no scroll cursor for select * from numbers order by n
        fetch c
        fetch 2 from c
        fetch next in c
        move 2 in c
        fetch forward 1 from c
        delete from numbers where n > 8
        fetch all from c
        fetch c
        close c
        fetch c  -- 34000
        rollback
        begin; declare c cursor for select 1
        declare c cursor for select 2  -- 42P03
        rollback
        begin; declare c cursor without hold for select 1; commit
        fetch c  -- 34000
        close all
    """,
    "a cursor reads the rows of its declaration": """
        begin
        insert into numbers values (11, 121)
        declare "My Cursor" cursor for select n from numbers where n > 8 order by n
        delete from numbers
        fetch forward all from "My Cursor"
        commit
    """,
    "a cursor that scrolls": """
        begin
        declare c scroll cursor for select n from numbers order by n
        fetch last from c
        fetch prior from c
        fetch backward 2 from c
        fetch absolute 3 from c
        fetch relative 2 from c
        fetch relative -1 from c
        fetch 0 from c
        fetch absolute -2 from c
        fetch first from c
        fetch backward all from c
        move forward all in c
        fetch -1 from c
        move absolute 0 in c
        fetch c
        declare d no scroll cursor for select n from numbers order by n
        fetch 2 from d
        fetch prior from d  -- 55000
        rollback
    """,
    "a cursor with hold, and a binary one": """
        begin; declare c cursor with hold for select n from numbers order by n; fetch 2 from c; commit
        b: delete from numbers
        fetch 3 from c
        close c
        begin; declare undone cursor with hold for select 1; rollback
        fetch undone  -- 34000
        begin; savepoint s; declare saved cursor for select 1; rollback to s
        fetch saved  -- 34000
        rollback
        begin; declare c binary cursor for select * from kinds order by id; fetch all from c; commit
    """,
    "prepare": """
        prepare above (int) as select n from numbers where n > $1 order by n
        execute above (8)
        execute above (4 + 5)
        execute above ('7')
        execute above (null)
        execute above (7.6)
        execute above  -- 42601
        execute above (1, 2)  -- 42601
        execute above ('x')  -- 22P02
        prepare above as select 1  -- 42P05
        prepare broken as select * from nothing  -- 42P01
        prepare noting as insert into notes values ($1, $2, $3)
        execute noting (1, 'it''s, (so)', '2024-05-06')
        execute noting (2, null, date '2024-05-06' + 1)
        select * from notes
        prepare typed (bigint, text, numeric, date) as select $1, $2, $3 * 2, $4 + 1
        execute typed (1, 'a', 1.25, '2024-01-31')
        prepare among (int[]) as select count(*) from numbers where n = any($1)
        execute among (array[1, 2, 99])
        execute among ('{3}')
        begin; prepare lasting as select count(*) from numbers; rollback
        delete from numbers where n > 3
        execute lasting
        b: execute lasting  -- 26000
        deallocate lasting
        execute lasting  -- 26000
        deallocate prepare lasting  -- 26000
        deallocate all
        execute above (1)  -- 26000
    """,
}

# No type is declared, so the server infers each.
INFERRED = [
    ("select $1", ["a"]),
    ("select $1::int, $2::bigint, $3::smallint, $4::float8, $5::real", ["1", "2", "3", "0.1", "1.5"]),
    ("select cast($1 as numeric), $2::numeric(5, 1), $3::boolean, $4::bytea", ["1.25", "1.25", "t", "\\x00ff"]),
    ("select $1::date, $2::time, $3::interval", ["2024-02-29", "10:30", "1 day 02:00:00"]),
    ("select $1::timestamp, $2::timestamptz", ["2024-01-01 10:00", "2024-01-01 10:00+02"]),
    ("select $1::text::int + 1", ["41"]),
    ("select $1::int[], $2::text[]", ["{1,NULL}", '{a,"b c"}']),
    ("select $1::int + $1, $2::int is null", ["2", None]),
    ("select n from numbers order by n limit $1 offset $2", ["2", "3"]),
    ("select n from numbers order by n limit $1", [None]),
    ("select n from numbers order by n offset $1 rows fetch first $2 rows only", ["8", "1"]),
    ("select n from numbers where n = any($1)", ["{2,3,99}"]),
    ("select n from numbers where n = any($1)", ["{}"]),
    ("select n from numbers where n <> all($1)", ["{1,2,3}"]),
    ("select n from numbers where n <> all($1)", ["{1,NULL}"]),
    ("select n from numbers where n = any($1::bigint[])", ["{4}"]),
    ("select id from kinds where body = any($1) or day = any($2)", ['{"",x}', "{2024-02-29}"]),
    ("select n from numbers where n in ($1, $2) or n between $3 and $4", ["1", "2", "8", "9"]),
    ("select id from kinds where small = $1 or big = $2 or price = $3 or wide = $4", ["7", "-1", "0.5", "0.1"]),
    (
        "select id from kinds where $1 < day and moment < $2 and instant > $3",
        ["2000-01-01", "2025-01-01", "2020-01-01"],
    ),
    ("select id from kinds where flag = $1 and clock > $2 and raw <> $3", ["true", "13:00", "a"]),
    ("select id from kinds where body like $1 and $2", ["tab%", "on"]),
    ("select id from kinds where $1::int is null or id = $1", [None]),
    ("select id from kinds where day >= $1::date - $2::int", ["2024-03-01", "1"]),
    ("select id + $1, price * $2, wide / $3, body || $4 from kinds where id = 3", ["1", "1.5", "2", "!"]),
    ("select coalesce(id, $1), nullif(id, $2), greatest(day, $3) from kinds", ["0", "2", "2024-01-01"]),
    ("select case when id = $1 then $2 else big end from kinds", ["1", "5"]),
    ("select upper($1), substr(body, $2, $3), round(price, $4) from kinds where id = 1", ["a", "1", "3", "1"]),
    ("select date_trunc($1, moment), to_char(day, $2) from kinds where id = 1", ["month", "YYYY"]),
    ("select instant at time zone $1 from kinds", ["Asia/Tokyo"]),
    ("select n % 2, sum(n) from numbers group by 1 having count(*) > $1 and sum(n) > $2", ["1", "25"]),
    ("select n from numbers where n in (select id from kinds where small > $1)", ["-1"]),
    ("with few as (select n from numbers where n < $1) select * from few join kinds on id = n + $2", ["3", "2"]),
    ("select n from numbers where n = 1 union all select $1", ["5"]),
    ("select * from generate_series($1::int, $2::int) as s (n)", ["2", "4"]),
    ("select * from unnest($1::int[]) as u (n)", ["{5,6}"]),
    ("select relname from pg_class where relname = $1 and relnatts > $2 limit 1", ["kinds", "2"]),
    ("select typname from pg_type where oid = any($1)", ["{23,25}"]),
    ("insert into notes values ($1, $2, $3)", ["1", "a", "2024-05-06"]),
    ("insert into notes (day, id) values ($1, $2), ($3, $4 + 1)", ["2024-05-07", "2", None, "2"]),
    ("insert into notes (id, body) select $1, $2", ["4", "d"]),
    ("insert into kinds (id, price, instant, flag) values (9, $1, $2, $3)", ["1.2345", "2024-01-01 10:00+02", "f"]),
    ("update notes set body = $1, day = $2 where id = $3", ["b", "2024-06-01", "2"]),
    ("delete from notes where id = any($1)", ["{3}"]),
    ("merge into notes using numbers on id = n and n = $1 when matched then update set day = $2", ["4", "2020-02-02"]),
    ("select * from notes", []),
    ("select price, instant, flag from kinds where id = 9", []),
]
REFUSED_AT_PARSE = [
    ("selec 1", "42601"),
    ("select 1; select 2", "42601"),
    ("select * from nothing where id = $1", "42P01"),
    ("select nothing from notes where id = $1", "42703"),
    ("select id from notes, kinds", "42702"),
    ("select nothing(id) from notes", "42883"),
    ("select id, count(*) from notes", "42803"),
    ("select id + body from notes", "42883"),
    ("select $1::nothing", "42704"),
    ("select $2::int", "42P18"),
    ("insert into nothing values ($1)", "42P01"),
    ("insert into notes (nothing) values ($1)", "42703"),
    ("update notes set nothing = $1", "42703"),
    ("delete from notes where nothing = $1", "42703"),
    ("select nothing from pg_class", "42703"),
]
IN_BINARY = """
    select * from kinds
    select * from kinds where false
    select 1, 3000000000, 1.5, 'a', null, true, 1e3, -0.001
    select count(*), sum(small), sum(id), sum(big), sum(price), min(single), max(day), avg(id) from kinds
    select small / 2, id * 2, big / 2, price * price, price / 3, id::float8, price::int from kinds
    select n, row_number() over (order by n), rank() over (order by n), ntile(2) over (order by n) from numbers
    select length(body), strpos(body, 'a'), ascii(body), body is null from kinds
    select day - date '2024-01-01', day + interval '1 hour', moment - timestamp '2000-01-01' from kinds where id = 1
    select extract(year from day), extract(epoch from instant), date_part('hour', moment) from kinds
    select date_trunc('month', day), date_trunc('day', instant), instant::date from kinds
    select interval '1 year 2 months 3 days 04:05:06.7', interval '-1 second'
    select array[1, 2], array['a', null], array_agg(n order by n) from numbers
    select n from numbers union all select 1.5
    select current_database(), current_setting('server_encoding'), pg_backend_pid() > 0
    select oid, typname, typlen, typtype, typnotnull, typelem from pg_type where typname in ('int4', '_text')
    select attname, attnum, atttypid, atttypmod, attnum + 1, attnum > 1 from pg_attribute
        where attrelid = 'notes'::regclass and attnum > 0
    select count(*), max(ordinal_position) from information_schema.columns where table_schema = current_schema()
    show timezone
"""


@pytest.fixture(scope="module")
def servers():
    with running_servers() as servers:
        yield servers


@pytest.fixture
def tables(servers):
    return servers.compared(TABLES)


@each(SCRIPTS)
def test_as_in_postgres(tables, script):
    with tables as both:
        both.run(script)


def test_every_type_goes_out_and_comes_back_in_each_format(tables):
    with tables as both:
        both.ask("create table back as select * from kinds where false")
        for options in OPTIONS:
            _, theirs = both.ask(f"copy (select * from kinds order by id) to stdout {options}")
            data = bytes(theirs.results[0].copied)
            # A message may end anywhere: within a row, a value or a character.
            for chunks in [[data], [data[place : place + 1] for place in range(len(data))]]:
                both.ask(f"copy back from stdin {options}", copy=copy_data(*chunks))
            both.ask(f"select * from back /* {options} */")
            both.ask("truncate back")


def test_copy_reads_what_postgres_reads(tables):
    with tables as both:
        for rest, data in GOOD:
            both.ask(f"copy notes {rest}", copy=copy_data(data))
            both.ask(f"select * from notes /* after {data!r} */")
            both.ask("truncate notes")
        both.ask("set timezone = 'Asia/Tokyo'")
        data = b"5,yes,1.0005,2024-01-01T10:00+02,2024-01-01 10:00,inf\n6,0,1e2,2024-01-01,2024-01-01T10:00Z, 1.5\n"
        both.ask("copy kinds (id, flag, price, moment, instant, wide) from stdin csv", copy=copy_data(data))
        both.ask("select id, flag, price, moment, instant, wide from kinds where id > 4")


def test_a_bad_copy_has_its_sqlstate_and_leaves_nothing(tables):
    with tables as both:
        for rest, data, sqlstate in BAD:
            both.ask(f"copy notes {rest} /* {data!r} */", sqlstate, copy=copy_data(data))
        both.ask("copy notes (id) from stdin", "57014", copy=message("d", b"1\n") + message("f", "second thoughts"))
        both.ask("copy nothing from stdin", "42P01")
        both.ask("select count(*) from notes")


def test_a_large_copy_is_all_or_nothing_and_names_its_bad_line(tables):
    rows = b"".join(b"%d,row %d\n" % (number, number) for number in range(100_000))
    chunks = [rows[start : start + 65_536] for start in range(0, len(rows), 65_536)]
    with tables as both:
        ours, _ = both.ask("copy notes (id, body) from stdin csv", "22P02", copy=copy_data(*chunks, b"x,y\n", *chunks))
        both.expect(ours.complaint, "line 100001" in ours.complaint.replace(",", ""), True)
        both.ask("copy notes (id, body) from stdin csv", copy=copy_data(*chunks))
        both.ask("select count(*), sum(id), count(distinct body), min(day) from notes")
        both.ask("copy (select * from notes order by id) to stdout")


def test_copy_is_part_of_its_transaction(tables):
    rows = copy_data(b"1\n2\n")
    with tables as both:
        for end in ["rollback", "commit"]:
            both.ask("begin; create temp table staged (id int)")
            both.ask("copy staged from stdin", copy=rows)
            both.ask("copy notes (id) from stdin", copy=rows)
            both.run(
                f"copy staged to stdout\nselect * from notes\nb: select * from notes\n{end}\nb: select * from notes"
            )
        both.ask("copy notes (id) from stdin; select 1 / 0", "22012", copy=rows)
        bound = parse("copy notes (id) from stdin") + bind() + execute() + SYNC
        both.exchange("a bound copy", bound, copy=rows + SYNC)
        both.ask("begin")
        both.ask("copy notes (id) from stdin", "22P02", copy=copy_data(b"x\n"))
        both.run("select 1  -- 25P02\nrollback\nselect * from notes")


def test_copy_names_no_file(tables, tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    source.write_text("1\n")
    with tables as both:
        ours, _ = both.session()
        for sql in [
            f"copy notes (id) from '{source}'",
            f"copy numbers to '{target}'",
            "copy notes from program 'true'",
        ]:
            both.expect(sql, ours.ask(sql).sqlstate in ("0A000", "42501"), True)
        assert (ours.value("select count(*) from notes"), target.exists()) == ("0", False)


def test_the_types_of_parameters_are_inferred(tables):
    with tables as both:
        for sql, values in INFERRED:
            both.exchange(f"{sql} /* {values} */", parse(sql) + describe() + bind(values) + execute() + SYNC)


def test_declared_types_and_binary_values_are_taken(tables):
    int4, int8, float8, text = 23, 20, 701, 25
    array = struct.pack("!5i", 1, 0, int4, 2, 1) + sized(struct.pack("!i", 2)) + sized(struct.pack("!i", 3))
    with tables as both:
        for sql, types, values in [
            ("select $1, $2 / 2, $3", [int4, float8, text], ["1", "5", None]),
            ("select n from numbers where n > $1 and n < $2", [int8, 0], [struct.pack("!q", 3), struct.pack("!i", 6)]),
            ("select n from numbers where n = any($1)", [], [array]),
            ("select id from kinds where day = $1", [], [struct.pack("!i", 8825)]),
        ]:
            both.exchange(sql, parse(sql, types=types) + describe() + bind(values) + execute() + SYNC)


def test_a_bad_statement_fails_at_parse_and_a_bad_value_at_bind(tables):
    with tables as both:
        for sql, sqlstate in REFUSED_AT_PARSE:
            both.exchange(sql, parse(sql) + SYNC, sqlstate)
        both.exchange("parse", parse("select n from numbers where n = $1", "one") + SYNC)
        both.exchange("a name that is taken", parse("select 1", "one") + SYNC, "42P05")
        both.exchange("an unknown name", bind([], "other") + SYNC, "26000")
        for values, sqlstate in [(["x"], "22P02"), (["3000000000"], "22003"), ([], "08P01"), ([bytes(5)], "22P03")]:
            both.exchange(f"bind {values}", bind(values, "one") + SYNC, sqlstate)
        both.exchange("describing a write", parse("delete from numbers") + describe() + SYNC)
        both.exchange("an empty statement", parse("") + bind() + execute() + SYNC)
        both.run("execute one (2)\nselect count(*) from numbers")


def test_binary_results_are_as_described(tables):
    with tables as both:
        for sql in statements(IN_BINARY):
            both.exchange(sql, parse(sql) + describe() + bind(binary=True) + execute() + SYNC, binary=True)


def test_a_statement_whose_columns_have_changed_is_refused(tables):
    with tables as both:
        both.exchange("parse", parse("select * from numbers where n = 2", "old") + describe("old") + SYNC)
        both.ask("alter table numbers alter column square type text")
        both.exchange("the old statement", bind([], "old", binary=True) + execute() + SYNC, "0A000", binary=True)


def test_portals_give_their_rows_in_parts(tables):
    with tables as both:
        both.ask("begin")
        opening = parse("select n from numbers where n > $1 order by n", "above")
        opening += bind(["0"], "above", "p") + bind(["7"], "above", "q") + describe("p", b"P")
        both.exchange("two portals", opening + execute("p", 4) + execute("q", 2) + SYNC)
        both.ask("delete from numbers")
        both.exchange("the rest", execute("p", 4) + execute("q", 2) + execute("p") + SYNC)
        both.ask("commit")
        both.exchange("after the commit", execute("p") + SYNC, "34000")
