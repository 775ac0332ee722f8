select *, ordered_at::date as ordered_on from {{ source('raw', 'orders') }}
