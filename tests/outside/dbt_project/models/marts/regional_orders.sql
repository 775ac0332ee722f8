{{ config(materialized='view') }}

-- Each run replaces both tables, and drops the old ones with CASCADE.
select orders.*, customers.region
from {{ ref('fct_orders') }} as orders
join {{ ref('dim_customers') }} as customers using (customer_id)
