sources:
  - name: raw
    tables:
      - name: customers
        columns:
          - name: customer_id
            data_tests: [unique]
      - name: orders

models:
  - name: stg_orders
    description: Orders, with the day on which each was placed.
    columns:
      - name: status
        description: Where the order is now.
        data_tests:
          - accepted_values:
              arguments:
                values: [placed, shipped, returned]
