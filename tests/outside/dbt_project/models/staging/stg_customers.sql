select customer_id, initcap(trim(name)) as name, coalesce(region, 'unknown') as region
from {{ source('raw', 'customers') }}
