snapshots:
  - name: customers_history
    relation: source('raw', 'customers')
    config:
      schema: history
      unique_key: customer_id
      strategy: timestamp
      updated_at: updated_at
      hard_deletes: invalidate
