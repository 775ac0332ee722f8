{{ config(materialized='materialized_view', indexes=[{'columns': ['product_id']}]) }}

-- Its table is never replaced, so a second run refreshes it.
select product_id, count(*) as orders, sum(quantity) as units
from {{ ref('orders_merged') }}
group by product_id
