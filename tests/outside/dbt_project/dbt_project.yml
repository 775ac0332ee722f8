name: shop
profile: shop

flags:
  send_anonymous_usage_stats: false

seeds:
  shop:
    products:
      +column_types:
        price: numeric(8,2)

models:
  shop:
    +persist_docs:
      relation: true
      columns: true
    staging:
      +materialized: view
      +schema: staging
    marts:
      +materialized: table
      +grants:
        select: [reporter]
    incremental:
      +materialized: incremental
