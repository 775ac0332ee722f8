{{ config(incremental_strategy='delete+insert', unique_key='order_id', on_schema_change='sync_all_columns') }}

select * from {{ ref('stg_orders') }}
{% if is_incremental() %}
where updated_at > (select max(updated_at) from {{ this }})
{% endif %}
