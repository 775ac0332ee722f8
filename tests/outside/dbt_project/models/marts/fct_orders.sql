{{ config(indexes=[{'columns': ['order_id'], 'unique': true}, {'columns': ['ordered_on'], 'type': 'brin'}]) }}

select order_id, customer_id, category, status, ordered_on, amount from {{ ref('priced_orders') }}
