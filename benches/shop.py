"""A normalised shop with its clickstream: its tables as DuckDB's SQL, and what its analysts ask.

Both are model-written. No table is a ready-made star: revenue is two joins from a customer's country, products have
many tags, and events refer to customers that may be unknown.
"""

START = "TIMESTAMP '2023-01-01'"
SECONDS = 730 * 86_400


def below(count: int, salt: str) -> str:
    return f"(hash(i, '{salt}') % {count})::INTEGER"


def skewed(count: int, salt: str) -> str:
    return f"floor(pow((hash(i, '{salt}') % 1000000) / 1e6, 2) * {count})::INTEGER"


def one_of(salt: str, *words: str) -> str:
    return f"{list(words)}[1 + {skewed(len(words), salt)}]"


def tables(scale: float) -> dict[str, str]:
    customers, products, orders, events = (int(scale * rows) for rows in (100_000, 5_000, 600_000, 3_000_000))

    def moment(rows: int) -> str:
        return f"{START} + to_seconds(i * {SECONDS} // {rows}) + to_microseconds({below(999_999, 'moment')})"

    columns = {
        "countries": (40, "'Country ' || i AS name, 'Region ' || i % 5 AS region"),
        "customers": (
            customers,
            f"""'Customer ' || md5(i::TEXT) AS name, {skewed(40, "country")} AS country_id,
            {one_of("segment", "consumer", "small business", "enterprise")} AS segment,
            DATE '2022-01-01' + {below(1_000, "signup")} AS signed_up""",
        ),
        "categories": (30, "'Category ' || i AS name, 'Department ' || i % 6 AS department"),
        "products": (
            products,
            f"""'Product ' || md5(i::TEXT) AS name, {below(30, "category")} AS category_id,
            ({below(9_000, "cost")} / 100)::DECIMAL(10, 2) AS cost""",
        ),
        "product_tags": (3 * products, f"(i // 3)::INTEGER AS product_id, 'tag ' || {skewed(50, 'tag')} AS tag"),
        "orders": (
            orders,
            f"""{skewed(customers, "buyer")} AS customer_id, {moment(orders)} AS placed_at,
            {one_of("status", "delivered", "shipped", "cancelled", "returned")} AS status,
            {one_of("channel", "web", "app", "marketplace", "phone")} AS channel,
            1 + {skewed(12, "days")} AS days_to_ship""",
        ),
        "order_items": (
            3 * orders,
            f"""(i // 3)::INTEGER AS order_id, {skewed(products, "product")} AS product_id,
            1 + {skewed(6, "quantity")} AS quantity, (5 + {below(20_000, "price")} / 100)::DECIMAL(10, 2) AS price""",
        ),
        "events": (
            events,
            f"""CASE WHEN {below(10, "known")} < 7 THEN {skewed(customers, "visitor")} END AS customer_id,
            (i // 8)::INTEGER AS session_id, {moment(events)} AS happened_at,
            {one_of("kind", "view", "search", "cart", "checkout", "purchase")} AS kind,
            {one_of("device", "phone", "desktop", "tablet")} AS device, {skewed(products, "seen")} AS product_id""",
        ),
        "calendar": (760, "DATE '2023-01-01' + i::INTEGER AS day"),
    }
    return {name: f"SELECT i::INTEGER AS id, {own} FROM range({rows}) AS t(i)" for name, (rows, own) in columns.items()}


LINES = "order_items i JOIN orders o ON i.order_id = o.id"
REVENUE = "sum(i.quantity * i.price)"
QUERIES = {
    "revenue by month": f"""SELECT CAST(date_trunc('month', placed_at) AS DATE), {REVENUE} FROM {LINES}
        WHERE status <> 'cancelled' GROUP BY 1 ORDER BY 1""",
    "revenue by region": f"""SELECT n.region, c.segment, {REVENUE} FROM {LINES} JOIN customers c ON o.customer_id = c.id
        JOIN countries n ON c.country_id = n.id WHERE placed_at >= '2024-01-01' GROUP BY 1, 2 ORDER BY 1, 2""",
    "margin": """SELECT g.department, sum(i.quantity * (i.price - p.cost)) FROM order_items i
        JOIN products p ON i.product_id = p.id JOIN categories g ON p.category_id = g.id GROUP BY 1 ORDER BY 2 DESC""",
    "top customers": f"""SELECT c.id, c.name, {REVENUE} AS revenue FROM {LINES} JOIN customers c ON o.customer_id = c.id
        GROUP BY 1, 2 ORDER BY 3 DESC, 1 LIMIT 20""",
    "by tag": f"""SELECT tag, {REVENUE} FROM order_items i JOIN product_tags t ON i.product_id = t.product_id
        GROUP BY 1 ORDER BY 2 DESC LIMIT 10""",
    "order value": f"""WITH totals AS (SELECT order_id, {REVENUE} AS total FROM order_items i GROUP BY 1)
        SELECT channel, avg(total), count(*) FROM orders o JOIN totals ON order_id = o.id GROUP BY 1 ORDER BY 1""",
    "shipping time": """SELECT channel, median(days_to_ship), percentile_cont(0.9) WITHIN GROUP (ORDER BY days_to_ship)
        FROM orders WHERE status = 'delivered' GROUP BY 1 ORDER BY 1""",
    "this year and last": f"""SELECT channel, sum(CASE WHEN placed_at >= '2024-01-01' THEN i.quantity * i.price END),
        sum(CASE WHEN placed_at < '2024-01-01' THEN i.quantity * i.price END) FROM {LINES} GROUP BY 1 ORDER BY 1""",
    "orders by day": """SELECT day, count(o.id) FROM calendar LEFT JOIN orders o ON CAST(placed_at AS DATE) = day
        AND status <> 'cancelled' WHERE day >= '2024-11-01' GROUP BY 1 ORDER BY 1""",
    "never ordered": """SELECT segment, count(*) FROM customers c
        WHERE NOT EXISTS (SELECT 1 FROM orders o WHERE o.customer_id = c.id) GROUP BY 1 ORDER BY 1""",
    "cohorts": """WITH firsts AS (SELECT customer_id, min(placed_at) AS first FROM orders GROUP BY 1)
        SELECT CAST(date_trunc('quarter', first) AS DATE), CAST(date_trunc('quarter', placed_at) AS DATE),
        count(DISTINCT o.customer_id) FROM orders o JOIN firsts f ON o.customer_id = f.customer_id
        GROUP BY 1, 2 ORDER BY 1, 2""",
    "above their category": """SELECT p.id, p.name, sum(quantity) AS sold FROM order_items i
        JOIN products p ON i.product_id = p.id
        WHERE p.cost > (SELECT avg(cost) FROM products q WHERE q.category_id = p.category_id)
        GROUP BY 1, 2 ORDER BY 3 DESC, 1 LIMIT 10""",
    "funnel": """SELECT device, count(*) FILTER (WHERE kind = 'view'), count(*) FILTER (WHERE kind = 'cart'),
        count(*) FILTER (WHERE kind = 'purchase') FROM events GROUP BY 1 ORDER BY 1""",
    "active customers": """SELECT CAST(date_trunc('month', happened_at) AS DATE), count(DISTINCT customer_id)
        FROM events
        GROUP BY 1 ORDER BY 1""",
    "since a moment": """SELECT kind, count(*) FROM events
        WHERE happened_at >= '2024-03-14 09:26:53' AND happened_at < '2024-09-02 17:45:00' GROUP BY 1 ORDER BY 1""",
    "top products' visits": """SELECT e.product_id, device, count(*) FROM events e JOIN
        (SELECT product_id FROM order_items GROUP BY 1 ORDER BY sum(quantity) DESC, 1 LIMIT 10) best
        ON e.product_id = best.product_id GROUP BY 1, 2 ORDER BY 1, 2""",
    "all activity": """SELECT CAST(date_trunc('month', at_time) AS DATE), source, count(*) FROM
        (SELECT placed_at AS at_time, channel AS source FROM orders
        UNION ALL SELECT happened_at, device FROM events) AS activity
        GROUP BY 1, 2 ORDER BY 1, 2""",
    "session length": """SELECT events, count(*) FROM (SELECT session_id, count(*) AS events FROM events
        WHERE kind <> 'view' GROUP BY 1) AS sessions GROUP BY 1 ORDER BY 1""",
}
