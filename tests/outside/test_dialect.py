"""The `postgres` dialect: what analysts and BI tools write has PostgreSQL's values, types and column names."""

from contextlib import closing

import pytest
from side_by_side import each, running_servers, statements
from wire import Connection

# The instants lie on both sides of the changes of the clocks in New York and Berlin.
FACTS = """
    create table facts (id int, small smallint, qty int, big bigint, price numeric(10, 2), ratio float8, single real,
        flag boolean, name text, code varchar(20), day date, clock time, moment timestamp, instant timestamptz)
    insert into facts values
        (1, 3, 17, 5000000000, 12.50, 0.5, 1.25, true, 'Ada Lovelace', '042', '2024-03-10', '08:15:30',
            '2024-03-10 02:30:00', '2024-03-10 06:59:59.25+00'),
        (2, -4, -9, -3, -7.45, -1.5, -0.1, false, '  né, o''Hara ', '-7', '2024-11-03', '23:59:59.75',
            '2024-11-03 01:30:00', '2024-11-03 06:30:00+00'),
        (3, 12, 250, 86400, 1999.99, 1234.5678, 300, true, 'x_y%z', '1000', '2021-01-03', '00:00:00',
            '2020-12-31 23:59:59.999', '2021-01-01 03:00:00+00'),
        (4, 1, 2, 1, 0.05, 2.5, 2.5, false, '', '0', '2024-01-31', '12:00:00',
            '2024-03-30 12:00:00', '2024-03-30 23:30:00+00'),
        (5, null, null, null, null, null, null, null, null, null, null, null, null, null)
"""

# Each is selected from every row. ` ; ` parts those on one line.
EXPRESSIONS = {
    "literals": r"""
        7 ; -7 ; 2147483648 ; 12345678901234567890 ; 2.50 ; .5 ; 1e3 ; 1.5e-3 ; 'text' ; null ; true
        0.1 + 0.2 ; 0.1 + 0.2 = 0.3 ; 7 / 2 ; -7 / 2 ; 7 / 2.0 ; 7 % -3 ; 2 ^ 10 ; 2 ^ 3 ^ 2 ; -2 ^ 2 ; 2 * 3 ^ 2
        1.10 * 3 ; 99999999999999999999.99 + 0.01 ; E'a\tb' ; $$it's$$ ; 'back\slash' ; U&'\00e9'
        date '2024-02-29' ; time '10:30' ; timestamp '2024-02-29 10:30' ; interval '90 minutes'
    """,
    "arithmetic": """
        qty + 1 ; qty - small ; small * small ; small + 1 ; qty * big ; -qty ; -price ; qty / 4 ; qty / small
        big / 7 ; qty % 5 ; price % 2 ; qty * 1.5 ; qty / 4.0 ; price + 0.005 ; price * 1.075 ; price * qty
        price * price ; price / 3 ; price / qty ; 100.0 * qty / big ; qty::float / 8 ; qty::numeric / 8
        ratio * 2 ; ratio + price ; ratio / qty ; single * 2 ; single + single ; single * ratio ; single + 0.1
        qty ^ 2 ; ratio ^ 2 ; price ^ 2 ; qty & 6 ; qty | 1 ; qty # 3 ; qty << 2 ; qty >> 1 ; ~qty ; @ qty
        qty / nullif(small - 1, 0) ; (price - 1) / nullif(price, 0) * 100 ; big * 1.0 / 1000
    """,
    "numeric functions": """
        abs(qty) ; abs(small) ; abs(price) ; abs(ratio) ; sign(price) ; sign(ratio) ; sign(qty) ; mod(qty, 4)
        mod(price, 2) ; div(price, 2) ; round(price) ; round(price, 1) ; round(price, -1) ; round(ratio) ; round(qty)
        round(qty, 2) ; round(qty, -1) ; round(2.5) ; round(2.675, 2) ; round(ratio::numeric, 2) ; round(qty / 3.0, 2)
        round(price / 7, 3) ; round(100.0 * qty / 8, 1) ; trunc(price) ; trunc(price, 1) ; trunc(ratio)
        floor(price) ; floor(ratio) ; floor(qty / 10.0) * 10 ; floor(qty) ; ceil(price) ; ceiling(ratio)
        sqrt(abs(qty)) ; sqrt(abs(price)) ; cbrt(qty) ; power(qty, 2) ; power(2, small) ; pow(price, 2) ; exp(small)
        ln(abs(ratio)) ; log(abs(qty)) ; log10(abs(ratio)) ; log(2, abs(price)) ; pi() ; degrees(ratio)
        radians(qty) ; sin(ratio) ; atan2(qty, small) ; gcd(qty, 6) ; lcm(qty, 6) ; factorial(5)
        width_bucket(price, 0, 100, 4) ; width_bucket(ratio, -2, 3, 10) ; greatest(qty, small, 5) ; least(price, 10)
        greatest(qty, ratio) ; random() < 1
    """,
    "casts": r"""
        price::int ; price::bigint ; ratio::int ; single::int ; 2.5::int ; (-0.5)::int ; cast(qty * 0.5 as integer)
        qty::smallint ; qty::bigint ; qty::float ; qty::real ; price::float8 ; price::real ; cast(price as float(10))
        price::numeric ; ratio::numeric ; price::numeric(8, 1) ; price::decimal(8) ; ratio::numeric(12, 3)
        big::numeric ; single::float8 ; code::int ; code::numeric ; code::float8 ; ' 12 '::int ; '1.239'::numeric(4, 2)
        '1e3'::float8 ; 'NaN'::float8 ; '-infinity'::float8 ; flag::int ; qty::boolean ; 'yes'::boolean ; 'F'::bool
        qty::text ; price::text ; ratio::text ; single::text ; (ratio * 1e20)::text ; (ratio / 1e7)::text ; 2.50::text
        (price * 1.5)::text ; round(price, 1)::text ; flag::text ; day::text ; clock::text ; moment::text
        cast(moment as varchar) ; name::varchar(3) ; cast(day as char(7)) ; day::timestamp ; moment::date
        moment::time ; moment::timestamp(0) ; '2024-03-01T10:30:00'::timestamp ; '2024-03-01 10:30+05'::timestamp
        '20240301'::date ; '2024-3-1'::date ; 'March 1, 2024'::date ; '03/01/2024'::date ; '2024-03-01 10:30'::date
        '4:05 PM'::time ; 'epoch'::timestamp ; null::int ; 'ab'::bytea ; '\x6162'::bytea ; date(moment) ; int4(price)
    """,
    "conditions": r"""
        qty > 2.5 ; price = 12.5 ; price = '12.5' ; ratio = 0.5 ; single = -0.1 ; qty = '17' ; qty != small
        qty between 2 and 17 ; qty not between small and 20 ; qty between symmetric 20 and 0 ; qty in (2, 17, null)
        qty not in (2, 17) ; price in (12.5, 0.05) ; qty = any(array[2, 17]) ; qty > all('{1,2}') ; flag = 't'
        not flag ; flag and qty > 5 ; flag or null ; flag is not true ; flag is unknown ; qty isnull ; qty notnull
        qty is distinct from 17 ; (qty, small) > (17, 1) ; name < 'a' ; day > '2024-03-01' ; day < moment
        moment >= '2024-03-10' ; clock < '12:00' ; coalesce(qty, 0) ; coalesce(price, 0) ; coalesce(qty, 0.5)
        coalesce(small, big) ; coalesce(name, 'none') ; coalesce(day, '2000-01-01') ; coalesce(day, moment)
        nullif(name, '') ; nullif(qty, 2) ; case when qty > 10 then 'many' when qty > 0 then 'few' end
        case when flag then 1 else 0 end ; case when flag then price else 0 end ; case qty when 2 then 1.5 else qty end
        case when small = 1 then 0 else qty / (small - 1) end ; num_nulls(qty, name)
        (day, day + 7) overlaps (date '2024-03-12', date '2024-04-01')
    """,
    "text": r"""
        name || '!' ; name || qty ; 'on ' || day ; 'at ' || moment ; price || ' EUR' ; ratio || '' ; 'is ' || flag
        concat(name, '-', qty, price, flag, day) ; concat_ws(', ', code, null, ratio, moment) ; length(name)
        char_length(name) ; octet_length(name) ; bit_length(name) ; upper(name) ; lower(name) ; initcap(name)
        trim(name) ; trim(both ' a' from name) ; trim(leading '0' from code) ; trim(trailing from name)
        ltrim(code, '0-') ; rtrim(name) ; btrim(name, 'xz') ; left(name, 3) ; left(name, -2) ; right(name, 2)
        right(name, -2) ; substr(name, 3) ; substr(name, 0, 3) ; substr(name, -1, 4) ; substring(name from 2 for 3)
        substring(name for 2) ; substring(name, 2, 100) ; position('a' in name) ; strpos(name, '') ; lpad(code, 6, '0')
        lpad(qty::text, 2, '0') ; rpad(name, 5) ; rpad(code, 7, 'ab') ; repeat(code, 2) ; reverse(name)
        replace(name, 'a', '') ; replace(name, '', 'x') ; translate(name, 'aé_', 'AE') ; split_part(name, ' ', 2)
        split_part(name, ' ', -1) ; overlay(name placing '**' from 2 for 3) ; starts_with(name, 'Ada') ; ascii(name)
        chr(64 + id) ; md5(name) ; md5(qty::text || '-' || coalesce(code, '')) ; to_hex(qty) ; quote_ident(name)
        quote_literal(name) ; quote_nullable(code) ; format('%s has %s', name, price) ; format('%I = %L', 'a b', name)
        format('%5s|%-5s|', qty, code) ; encode(name::bytea, 'hex') ; encode(name::bytea, 'base64')
        encode(sha256(name::bytea), 'hex') ; convert_from(decode('6162', 'hex'), 'UTF8') ; name collate "C"
    """,
    "patterns": r"""
        name like 'A%' ; name not like '%a%' ; name ilike '%HARA%' ; name like 'x\_y\%_' ; name like '%!%%' escape '!'
        name ~~ '%e' ; name like any(array['A%', 'x%']) ; lower(name) like '%' || lower('ADA') || '%'
        name similar to '(A|x)%' ; name ~ '^[A-Z]' ; name ~* 'LOVE' ; name !~ '\s' ; code ~ '^\d+$'
        name ~ '[[:upper:]]' ; name ~ '\yAda\y' ; substring(name from '[a-z]+') ; substring(name from ' (\w)')
        regexp_replace(name, '[aeiou]', '*') ; regexp_replace(name, '\s+', '', 'g')
        regexp_replace(name, 'A', '', 'gi') ; regexp_replace(name, '(\w+) (\w+)', '\2, \1')
        regexp_match(name, '(\w+) (\w+)') ; (regexp_match(code, '\d\d'))[1] ; regexp_count(name, 'a')
        regexp_like(name, 'ada', 'i') ; regexp_substr(name, '[a-z]+') ; regexp_split_to_array(name, '\s+')
    """,
    "arrays and JSON": """
        array[qty, 1] ; array[name, code] ; (array[10, 20, 30])[id] ; (array[10, 20, 30])[2:3] ; array[1] || qty
        string_to_array(name, ' ') ; (string_to_array(name, ' '))[1] ; array_length(string_to_array(name, ' '), 1)
        array_to_string(array[name, code], '/') ; cardinality(array[qty, 1]) ; array_position(array[2, 17], qty)
        array[qty] <@ array[2, 17] ; array[qty, 1] && array[17] ; '{1,2}'::int[] ; array[qty, 1]::text
        '{"a": {"b": [1, 2]}}'::json -> 'a' ->> 'b' ; '{"a": "x"}'::jsonb ->> 'a'
        ('{"n": 5}'::json ->> 'n')::int + qty ; '{"a": [7, 8]}'::json #>> '{a,1}' ; json_array_length('[1, 2]')
        json_extract_path_text('{"a": 1}', 'a')
    """,
    "formatting": """
        to_char(day, 'YYYY-MM') ; to_char(day, 'DD/MM/YY') ; to_char(day, 'Mon DD, YYYY') ; to_char(day, 'Month')
        to_char(day, 'FMMonth FMDDth') ; to_char(day, 'Day DY D ID') ; to_char(day, 'YYYY-"Q"Q') ; to_char(day, 'DDD')
        to_char(day, 'IYYY-IW') ; to_char(day, 'WW W') ; to_char(moment, 'HH24:MI:SS.MS')
        to_char(moment, 'HH12:MI am') ; to_char(moment, 'YYYY-MM-DD"T"HH24:MI:SS.US') ; to_char(day, 'YYYYMMDD')::int
        to_char(clock, 'HH24:MI') ; to_char(interval '26 hours 5 minutes', 'HH24:MI') ; to_char(price, '9,999.99')
        to_char(price, 'FM9990.00') ; to_char(qty, '000') ; to_char(qty, 'FM0000') ; to_char(ratio, 'S9999D9')
        to_char(price, 'FM$9,990.00') ; to_char(ratio, '9990.0%') ; to_char(big, 'FM9G999G999G999') ; to_char(qty, '99')
        to_date('05/03/2024', 'DD/MM/YYYY') ; to_date('2024-03', 'YYYY-MM') ; to_date('5 Mar 24', 'DD Mon YY')
        to_number('1,234.50', '9,999.99') ; to_timestamp('20240305143000', 'YYYYMMDDHH24MISS')
    """,
    "dates": """
        day + 1 ; day - qty ; 7 + day ; day - date '2024-01-01' ; day - '2024-01-01' ; (day - date '2024-01-01') / 7
        day + interval '1 month' ; day - interval '1 year' ; day + interval '36 hours' ; day + clock
        (day + interval '1 day')::date ; day + qty * interval '1 day' ; day + (qty || ' days')::interval
        moment + interval '1 month 1 day' ; moment - interval '90 seconds' ; moment + '1 hour' ; moment - day
        moment - timestamp '2024-01-01' ; clock + interval '90 minutes' ; clock - time '06:00' ; date_trunc('year', day)
        date_trunc('quarter', day)::date ; date_trunc('week', day) ; date_trunc('MONTH', moment)
        date_trunc('hour', moment) ; date_trunc('second', moment) ; date_trunc('decade', moment)
        (date_trunc('month', day) + interval '1 month - 1 day')::date
        cast(date_trunc('week', day + interval '1 day') + interval '-1 day' as date)
        date_bin('15 minutes', moment, timestamp '2000-01-01') ; date_bin('7 days', moment, '2024-01-01')
        make_date(2024, id, 28) ; make_time(id, 30, 1.5) ; make_timestamp(2024, 2, id, 3, 4, 5.5) ; isfinite(day)
        greatest(day, '2024-03-01') ; least(day, moment) ; current_date - day > 0 ; current_date = now()::date
        now() - interval '1 day' < current_timestamp ; localtimestamp > moment ; 'today'::date = current_date
    """,
    "parts of dates": """
        extract(year from day) ; extract(quarter from day) ; extract(month from day) ; extract(week from day)
        extract(day from day) ; extract(dow from day) ; extract(isodow from day) ; extract(doy from day)
        extract(isoyear from day) ; extract(decade from day) ; extract(century from day) ; extract(epoch from day)
        extract(hour from moment) ; extract(minute from clock) ; extract(second from moment)
        extract(second from clock) ; extract(milliseconds from moment) ; extract(microseconds from moment)
        extract(epoch from moment) ; extract(epoch from clock) ; extract('year' from day) ; extract(month from day) / 2
        extract(year from day)::text ; extract(year from day) * 100 + extract(month from day)
        cast(extract(dow from day) as integer) + 1 ; extract(year from day) || '-Q' || extract(quarter from day)
        date_part('year', day) ; date_part('month', day) / 2 ; date_part('second', moment) ; date_part('epoch', moment)
        floor(extract(epoch from moment) / 300) * 300
    """,
    "intervals": """
        interval '1 year 2 months 3 days 04:05:06' ; interval '1.5 days' ; interval '2 weeks'
        interval '-1 day 2 hours' ; interval '3' day ; interval '1' month ; interval '01:30' ; interval '100 hours'
        interval '1 day ago' ; interval 'P1Y2M3DT4H' ; interval '5m' ; interval '250 ms' ; '1 mon'::interval
        interval '0' ; interval '1 hour' * qty ; interval '1 day' * ratio ; interval '1 month' / 4
        -interval '1 day 1 hour' ; interval '1 day' + interval '25 hours' ; interval '1 day' = interval '24 hours'
        (moment - day)::text ; moment - day > interval '2 hours' ; age(day, date '2000-02-29')
        age(timestamp '2025-01-01', moment) ; extract(year from age(day, date '2000-02-29'))
        extract(month from age(day, date '2000-02-29')) ; extract(day from moment - timestamp '2024-01-01')
        extract(hour from moment - timestamp '2024-01-01') ; extract(epoch from moment - day)
        extract(epoch from moment - day) / 3600 ; extract(epoch from interval '1 year')
        date_part('day', moment - timestamp '2020-01-01') ; justify_hours(interval '50 hours')
        justify_days(interval '65 days') ; justify_interval(interval '1 month -1 hour') ; make_interval(days => qty)
        make_interval(0, 1, 0, id) ; date_trunc('hour', moment - timestamp '2024-01-01')
    """,
}
AGGREGATES = """
    count(*) ; count(qty) ; count(distinct flag) ; count(*) filter (where flag) ; sum(small) ; sum(qty) ; sum(big)
    sum(price) ; sum(ratio) ; sum(single) ; sum(qty * 0.1) ; sum(price * qty) ; sum(flag::int) ; sum(1)
    sum(qty) / count(*) ; sum(big) / count(*) ; sum(qty) / sum(small) ; sum(price) / sum(qty) ; sum(qty)::float / 7
    sum(big * 1500000000 + 1700000000000000000) ; sum(case when flag then 1 else 0 end) * 100.0 / count(*)
    coalesce(sum(qty) filter (where false), 0) ; avg(qty) ; avg(price) ; avg(ratio) ; avg(single) ; avg(qty)::int
    round(avg(price), 2) ; round(avg(qty), 1)::text ; avg(moment - day) ; sum(moment - day) ; min(small) ; max(qty)
    max(price) ; min(name) ; max(day) - min(day) ; max(moment) ; min(instant) ; max(clock) ; bool_and(flag)
    bool_or(flag) ; every(qty > -10) ; bit_or(qty) ; stddev(qty) ; stddev_pop(price) ; variance(ratio) ; var_pop(qty)
    corr(qty, ratio) ; covar_samp(qty, small) ; regr_slope(ratio, qty) ; regr_count(ratio, qty)
    percentile_cont(0.5) within group (order by qty) ; percentile_cont(0.9) within group (order by price)
    percentile_disc(0.5) within group (order by price) ; mode() within group (order by flag)
    string_agg(code, ',' order by id desc) ; string_agg(distinct flag::text, '/' order by flag::text)
    array_agg(qty order by id) ; (array_agg(name order by day desc nulls last))[1] ; count(distinct (flag, qty > 0))
"""
WINDOWS = """
    row_number() over (order by qty) ; rank() over (order by flag) ; dense_rank() over (order by flag desc)
    row_number() over (order by id) / 2 ; ntile(2) over (order by id) ; percent_rank() over (order by qty)
    cume_dist() over (order by qty) ; lag(qty) over (order by id) ; lead(price, 2, 0) over (order by id)
    day - lag(day) over (order by day) ; first_value(name) over (partition by flag order by id)
    sum(qty) over (order by id) ; sum(big) over () ; count(*) over (partition by flag) ; price / sum(price) over ()
    avg(qty) over (order by id rows between 1 preceding and current row) ; 100 * qty / sum(qty) over ()
    count(*) over (order by day range between interval '60 days' preceding and current row)
"""
QUERIES = """
    select flag, count(*), sum(price) from facts group by 1 order by 2 desc, 1
    select flag, grouping(flag), sum(qty) from facts group by rollup (flag)
    select date_trunc('month', day)::date as month, sum(qty) from facts group by month order by month nulls first
    select distinct on (flag) flag, id from facts order by flag, price desc
    select ID, Qty as Amount, price as "Unit Price", facts.name, (code), qty total from FACTS
    select (select max(qty) from facts), exists (select 1 from facts), (select 1)
    table facts
    select qty from facts union select price from facts
    select 1 as n union all select null union all select '3'
    select * from (values (1, 'a', 1.5), (2, null, 2)) as v
    values (1, date '2024-01-01'), (2, '2024-01-02')
    select * from generate_series(1, 7, 3)
    select n, n / 2 from generate_series(1, 3) n
    select generate_series(1, 3)
    select d::date from generate_series(date '2024-01-30', date '2024-02-02', interval '1 day') as d
    select * from generate_series(timestamp '2024-01-31', '2024-04-30', '1 month')
    select id, unnest(string_to_array(name, ' ')) from facts
    select id, word from facts, unnest(string_to_array(name, ' ')) as word
    select id, twice from facts cross join lateral (select qty * 2 as twice) as doubled
    select id from facts order by qty desc limit all offset 1
    select pg_typeof(qty)::text, pg_typeof(price * 2)::text, pg_typeof(1.5)::text from facts limit 1
    select qty / 0 from facts  -- 22012
    select qty % 0 from facts  -- 22012
    select price / 0 from facts  -- 22012
    select ratio / 0 from facts  -- 22012
    select 1.0 / 0  -- 22012
    select big * big from facts  -- 22003
    select big::int from facts  -- 22003
    select price::numeric(3, 1) from facts  -- 22003
    select name::int from facts  -- 22P02
    select '1.5'::int  -- 22P02
    select 'maybe'::boolean  -- 22P02
    select id from facts where qty = 'many'  -- 22P02
    select 'soon'::date  -- 22007
    select '2023-02-29'::date  -- 22008
    select make_date(2024, 13, 1)  -- 22008
    select sqrt(ratio) from facts  -- 2201F
    select ln(qty) from facts  -- 2201E
    select name ~ '(' from facts  -- 2201B
    select (select qty from facts)  -- 21000
    select sum(name) from facts  -- 42883
    select moment at time zone 'Nowhere/Land' from facts  -- 22023
"""
IN_A_ZONE = """
    instant ; instant::text ; 'at ' || instant ; instant::date ; instant::time ; instant::timestamp ; date(instant)
    moment::timestamptz ; day::timestamptz ; timestamptz '2024-07-01 12:00' ; '2024-01-01 12:00+03'::timestamptz
    '2024-07-01 12:00 Europe/London'::timestamptz ; '2024-07-01T12:00:00Z'::timestamptz ; moment::text::timestamptz
    instant > '2024-03-10 02:00' ; instant >= date '2024-03-31' ; instant < moment ; instant::date = day
    instant between '2020-12-31' and '2021-01-01' ; instant in ('2024-11-03 01:30', '2024-03-31 00:30')
    coalesce(instant, '2024-01-01') ; greatest(instant, moment) ; case when flag then instant else day end
    instant + interval '1 day' ; instant + interval '24 hours' ; instant - interval '1 month' ; instant - moment
    instant + id * interval '1 day 1 hour' ; instant - timestamptz '2024-01-01' ; age(instant, '2020-06-01')
    date_trunc('hour', instant) ; date_trunc('day', instant) ; date_trunc('week', instant) ; date_trunc('year', instant)
    date_trunc('month', day) ; date_trunc('day', moment) ; date_trunc('day', instant, 'Asia/Tokyo')
    date_bin('6 hours', instant, '2020-01-01') ; extract(year from instant) ; extract(dow from instant)
    extract(hour from instant) ; extract(epoch from instant) ; extract(epoch from moment)
    extract(timezone from instant) ; date_part('day', instant) ; instant at time zone 'UTC'
    instant at time zone 'Australia/Sydney' ; moment at time zone 'America/New_York'
    moment at time zone 'UTC' at time zone 'Europe/Berlin' ; instant at time zone 'EST'
    timezone('Asia/Tokyo', instant) ; (instant at time zone 'America/Los_Angeles')::date
    to_char(instant, 'YYYY-MM-DD HH24:MI') ; to_char(instant, 'HH24 TZH:TZM OF') ; to_char(instant, 'TZ')
    to_timestamp(big) ; to_timestamp(1700000000.5) ; to_timestamp('2024-07-01 12', 'YYYY-MM-DD HH24')
    make_timestamptz(2024, 7, id, 12, 0, 0) ; now()::date = current_date ; localtimestamp = now()::timestamp
    extract(timezone from now()) ; array[instant] ; current_setting('timezone')
"""
QUERIES_IN_A_ZONE = """
    show timezone
    select instant::date, count(*) from facts group by 1
    select date_trunc('month', instant), sum(qty) from facts where instant >= '2021-01-01' group by 1
    select * from generate_series(timestamptz '2024-03-09', '2024-03-12', '1 day')
    select instant from facts union all select moment from facts
    begin
    insert into facts (id, instant, moment, day) values (6, '2024-07-01 00:30', '2024-07-01 00:30+09', '2024-07-01')
    insert into facts (id, instant, moment, day) select id + 10, moment, instant, instant from facts
    update facts set instant = day where id = 1
    select id, extract(epoch from instant), moment, day from facts
    rollback
"""
SETTINGS = """
    set time zone 'Asia/Tokyo'; select instant from facts
    set session timezone to 'europe/berlin'; show time zone; select instant from facts
    set time zone -7; select instant from facts
    set time zone interval '+05:30' hour to minute; select instant from facts
    set timezone = 'UTC+3'; select instant from facts
    set timezone = 'GMT-02:00'; select instant from facts
    set timezone = '+02:00'; select instant from facts
    set timezone = 'Etc/UTC'; select instant from facts
    select set_config('TimeZone', 'Pacific/Chatham', false); select instant from facts
    set timezone = 'Nowhere/Land'  -- 22023
    show timezone
    set time zone local; select instant from facts
    set timezone = 'Asia/Tokyo'; reset timezone; select instant from facts
"""


@pytest.fixture(scope="module")
def servers():
    with running_servers() as servers:
        with servers.compared(FACTS, "public"):
            pass
        yield servers


def select_each(both, expressions, rest="order by id"):
    for line in statements(expressions):
        for expression in line.split(" ; "):
            both.ask(f"select {expression} from facts {rest}".strip())


@each(EXPRESSIONS | {"windows": WINDOWS})
def test_expressions(servers, script):
    with servers.compared(schema="public") as both:
        select_each(both, script)


def test_aggregates(servers):
    with servers.compared(schema="public") as both:
        select_each(both, AGGREGATES, "")


def test_queries_and_their_errors(servers):
    with servers.compared(schema="public") as both:
        both.run(QUERIES)


@pytest.mark.parametrize(
    ("sql", "parameters"),
    [
        ("", {}),
        ("set timezone = 'America/New_York'", {}),
        ("", {"TimeZone": "Europe/Berlin"}),
        ("", {"options": "-c timezone=Asia/Kolkata"}),
    ],
    ids=str,
)
def test_the_sessions_time_zone(servers, sql, parameters):
    with servers.compared(schema="public", **parameters) as both:
        both.ask(sql)
        both.expect("the reported zone", *(connection.settings["TimeZone"] for connection in both.session()))
        select_each(both, IN_A_ZONE)
        both.run(QUERIES_IN_A_ZONE)


def test_ways_to_name_a_time_zone(servers):
    with servers.compared(schema="public", TimeZone="America/Lima") as both:
        both.run(SETTINGS)
    for address in servers.addresses:
        with closing(Connection(address, TimeZone="Nowhere/Land")) as refused:
            assert (refused.greeting.sqlstate, refused.greeting.status) == ("22023", "closed")


def test_views_and_kept_plans_respect_each_sessions_zone(servers):
    events = """
        create table events as select timestamptz '2024-03-08 00:00+00' + n * interval '17 seconds' as instant,
            n % 7 as qty from generate_series(1::bigint, 20000::bigint) as series (n)
    """
    daily = "select instant::date as day, sum(qty) / 2.0 as half from events where instant >= '2024-03-{}' group by 1"
    with servers.compared(events) as both:
        both.session("b", TimeZone="America/New_York")
        both.session("c", TimeZone="Asia/Kolkata")
        for _ in range(2):
            for day in ["09", "10", "11"]:
                for session in "abc":
                    both.ask(daily.format(day), on=session)
            servers.tessera.reselect()
        assert any(view["hits"] for view in servers.tessera.views())


def test_the_dialect_is_chosen_by_the_session_the_request_or_the_server(servers, programs):
    sql = "select (2 ^ 3)::int, 2.7::int"
    with closing(Connection(servers.addresses[0])) as connection:
        assert (connection.value("show tessera.dialect"), connection.rows(sql)) == ("postgres", [("8", "3")])
        connection.rows("set tessera.dialect = tessera")
        assert connection.rows(sql) == [("1", "2")]
        assert connection.ask("set tessera.dialect = other").sqlstate == "22023"
    assert servers.tessera.query(sql)["rows"] == [[1, 2]]
    assert servers.tessera.call("POST", "query", sql=sql, dialect="postgres")["rows"] == [[8, 3]]
    hour = "select extract(hour from instant)::int from facts where id = 3"
    assert servers.tessera.call("POST", "query", sql=hour, time_zone="Asia/Tokyo")["rows"] == [[12]]
    other = programs.serve("--pg", "127.0.0.1:0", "--pg-dialect", "tessera")
    with closing(Connection(other.printed["postgres"])) as connection:
        assert connection.rows(sql) == [("1", "2")]
