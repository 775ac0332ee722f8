"""The forms of expressions, by the kind of their result. A form that is listed twice is drawn twice as often.

`{int}` is any expression of that kind, `{col:int}` a column, and `{same:int}` one column throughout the form.
`{lit:int}` is a literal or a parameter, which `{null:int}` sometimes replaces by NULL, and `{num:dec}` is one in
arithmetic. `T` and `U` stand for any kind, and `{x|y}` is a choice. `{rows:…}` and `{one:…}` are subqueries, and
`{free:…}` is one that is never correlated.

Tessera's dialect differs on purpose from both oracles in a few things, so only `POSTGRES_FORMS` cast a fraction
to an integer or a timestamp or a double to text, use `^` or FLOAT, or extract a fraction. No form can divide by zero.
"""

OP = "{=|=|<>|<|<=|>|>=}"
ZONE = "'{UTC|America/New_York|Europe/Berlin|Asia/Kolkata}'"
GRAIN = "'{year|quarter|month|week|day}'"
SPAN = "INTERVAL '{1 day|2 days|24 hours|5 hours|36 hours|90 minutes|1 day 2 hours|-3 hours|45 seconds}'"
PERIOD = "INTERVAL '{1 month|1 year|30 days|1 day|7 days|5 hours|25 hours}'"

ANY_KIND = [
    "CASE WHEN {bool} THEN {T} ELSE {T} END",
    "CASE WHEN {bool} THEN {T} WHEN {bool} THEN {null:T} END",
    "CASE {col:U} WHEN {lit:U} THEN {T} ELSE {col:T} END",
    "coalesce({T}, {T})",
    "nullif({T}, {T})",
    "{greatest|least}({T}, {T})",
]
# What a view's fragments are cut by, and a kept plan takes other literals for.
FILTERS = [
    *[f"({{col:T}} {OP} {{lit:T}})"] * 4,
    f"({{lit:T}} {OP} {{col:T}})",
    "({col:T} {IN|IN|NOT IN} ({lit:T}, {lit:T}, {null:T}))",
    "({col:T} {BETWEEN|BETWEEN|NOT BETWEEN} {lit:T} AND {lit:T})",
    f"({{col:T}} {OP} {{lit:T}} OR {{col:U}} {OP} {{lit:U}})",
    f"({{col:T}} IS NULL OR NOT ({{col:T}} {OP} {{lit:T}}))",
]
FORMS = {
    "int": [
        *["({int} {+|-|*} {int})"] * 3,
        "({int} {/|%} {2|3})",
        "({int} {/|%} nullif({int}, 0))",
        "(- {int})",
        "abs({int})",
        "CAST({int} AS {INTEGER|BIGINT})",
        "{length|char_length|ascii}({text})",
        "strpos({text}, '{a|b}')",
        "position('{a|b}' IN {text})",
        "CAST(extract({year|quarter|month|week|day|dow|doy} FROM {date}) AS INTEGER)",
        "CAST(extract({year|month|day|hour|minute} FROM {ts}) AS INTEGER)",
        "CAST(extract({day|hour} FROM {tz}) AS INTEGER)",
        "(({date} - {date}) % 100)",
    ],
    "dec": [
        "({dec} {+|-} {dec})",
        "({dec} {+|-|*} {int})",
        "({col:dec} * {col:dec})",
        "({col:dec} {+|-|*} {num:dec})",
        "(- {dec})",
        "{abs|round|floor|ceil}({dec})",
        "round({dec}, {0|1|2})",
        "CAST({dec} AS DECIMAL({14,0|12,1|14,2|18,4}))",
        "CAST({int} AS DECIMAL(14,2))",
        "coalesce({dec}, {int})",
    ],
    "float": [
        "({float} {+|-} {float})",
        "({float} + {int})",
        "{abs|floor}({float})",
        "CAST({int} AS {FLOAT8|FLOAT(53)})",
    ],
    "text": [
        "({text} || {text})",
        "concat({text}, {text})",
        "concat_ws('-', {text}, {text})",
        "{upper|lower|trim|ltrim|rtrim|reverse|md5}({text})",
        "{left|right|repeat}({text}, {0|1|2})",
        "substr({text}, {1|2}{|, 1|, 2})",
        "substring({text} FROM {1|2} FOR {1|2})",
        "replace({text}, '{a|b}', '{|x}')",
        "{lpad|rpad}({text}, {1|4}, '*')",
        "split_part({text}, '{b| }', {1|2})",
        "CAST({int} AS VARCHAR)",
        "CAST({date} AS VARCHAR)",
    ],
    "date": [
        "({date} {+|-} {1|7|30})",
        "CAST({ts} AS DATE)",
        "CAST({tz} AS DATE)",
        f"CAST(date_trunc({GRAIN}, {{date}}) AS DATE)",
        f"CAST({{date}} {{+|-}} {PERIOD} AS DATE)",
    ],
    "ts": [
        "({ts} {+|-} {span})",
        f"({{ts}} {{+|-}} {PERIOD})",
        "CAST({date} {+|-} {span} AS TIMESTAMP)",
        "CAST({date} AS TIMESTAMP)",
        "CAST({tz} AS TIMESTAMP)",
        "date_trunc('{year|quarter|month|week|day|hour|minute}', {ts})",
        f"({{tz}} AT TIME ZONE {ZONE})",
    ],
    "tz": [
        "({tz} {+|-} {span})",
        f"({{ts}} AT TIME ZONE {ZONE})",
        "CAST({ts} AS TIMESTAMPTZ)",
        f"date_trunc({GRAIN}, {{tz}})",
    ],
    "span": [SPAN, SPAN, f"({{col:int}} * {SPAN})", f"({SPAN} {{+|-}} {SPAN})"],
    "bool": [
        *FILTERS,
        *[f"({{T}} {OP} {{T}})"] * 3,
        *["({bool} {AND|OR|OR} {bool})"] * 4,
        *["({T} IS {|NOT |NOT }NULL)"] * 2,
        "(NOT {bool})",
        "({bool} IS {|NOT }{TRUE|FALSE|UNKNOWN})",
        "({T} IS {|NOT }DISTINCT FROM {T})",
        "({T} {IN|NOT IN} ({T}, {null:T}))",
        f"({{dec}} {OP} {{lit:dec}})",
        f"({{int}} {OP} {{num:dec}})",
        f"({{dec}} {OP} {{int}})",
        "({text} {LIKE|NOT LIKE|ILIKE} '{a%|%b%|_|%c|A_|%}')",
        f"({{date}} {{+|-}} {PERIOD} {OP} {{ts}})",
        f"({{ts}} - {{ts}} {OP} {{span}})",
        f"({{span}} {OP} {PERIOD})",
        f"({{tz}} {OP} {{ts}})",
        f"({{date}} {OP} {{ts}})",
        f"(({{col:T}}, {{col:U}}) {OP} ({{T}}, {{U}}))",
        "(({col:T}, {col:U}) {IN|NOT IN} (({T}, {U}), ({col:T}, {U})))",
    ],
}
POSTGRES_FORMS = {
    "int": ["CAST({dec} AS {INTEGER|BIGINT})", "CAST({float} AS INTEGER)", "CAST({int} * {0.5|1.5} AS INTEGER)"],
    "dec": [
        "extract({year|month|dow} FROM {date})",
        "extract({second|minute} FROM {ts})",
        "({int} * {0.5|0.1})",
        "({col:int} / {2.0|4.0})",
    ],
    "float": ["({col:int} ^ 2)", "round({float})", "(CAST({int} AS FLOAT) / 4)", "date_part('second', {ts})"],
    "text": ["CAST({ts} AS VARCHAR)", "CAST({tz} AS VARCHAR)", "CAST({col:float} AS VARCHAR)", "concat({bool}, {int})"],
    "ts": [f"({{date}} {{+|-}} {PERIOD})"],
    "tz": [f"date_trunc({GRAIN}, {{date}})"],
}
SUBQUERY_TESTS = [
    *["({|NOT }EXISTS ({rows:}))"] * 3,
    *["({T} {IN|NOT IN} ({rows:T}))"] * 4,
    *[f"({{T}} {OP} {{ANY|ALL}} ({{rows:T}}))"] * 2,
    *[f"({{T}} {OP} ({{one:T}}))"] * 2,
    # DuckDB cannot correlate this one.
    "(({col:T}, {col:U}) {IN|NOT IN} ({free:T,U}))",
]
AROUND_TESTS = ["({test} {OR|OR|AND} {bool})", "({bool} OR {test})", "(NOT {test})", "({test} IS {|NOT }{TRUE|NULL})"]

EXTREMES = ["{min|max}({T})"]
AGGREGATES = {
    "int": ["count(*)", "count(*)", "count({|DISTINCT }{U})", "sum({||DISTINCT }{int})", *EXTREMES],
    "dec": ["sum({dec})", "sum({|DISTINCT }{dec})", *EXTREMES],
    "float": ["sum({float})", *EXTREMES],
    "text": [*EXTREMES * 4, "string_agg({same:text}, ',' ORDER BY {same:text}{| DESC})"],
    "bool": ["{bool_and|bool_or}({bool})"],
}

# These are inexact, or their type differs between dialects, so they appear only in the outermost select list.
LAST = [
    "({dec} / nullif({dec}, 0))",
    "({dec} / {3|7})",
    "sqrt(abs({float}))",
    "power({float}, 2)",
    "extract({year|month|day} FROM {date})",
    "({date} - {date})",
    "({date} {+|-} {span})",
    f"({{date}} {{+|-}} {PERIOD})",
]
LAST_AGGREGATES = ["avg({int})", "avg({dec})", "avg({float})", "{var_pop|stddev_samp}({col:int})"]
INTERVALS = ["{span}", "({ts} - {ts})"]
