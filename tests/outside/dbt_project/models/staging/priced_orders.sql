{{ config(materialized='ephemeral') }}

select orders.*, products.category, (orders.quantity * products.price)::numeric(12, 2) as amount
from {{ ref('stg_orders') }} as orders
join {{ ref('products') }} as products using (product_id)
