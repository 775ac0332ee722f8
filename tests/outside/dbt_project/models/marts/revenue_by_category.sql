{{ config(materialized='materialized_view') }}

select category, sum(amount) as revenue from {{ ref('regional_orders') }} group by category
