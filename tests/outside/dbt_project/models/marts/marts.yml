models:
  - name: fct_orders
    description: One row for each order, at the list's price.
    columns:
      - name: order_id
        data_tests: [unique, not_null]
      - name: customer_id
        data_tests:
          - relationships:
              arguments:
                to: ref('dim_customers')
                field: customer_id
      - name: amount
        description: In €, before "tax"; never $0.

  - name: dim_customers
    config:
      contract:
        enforced: true
    columns:
      - name: customer_id
        data_type: integer
        constraints:
          - type: not_null
          - type: primary_key
      - name: name
        data_type: text
      - name: region
        data_type: text

  - name: units_by_product
    description: What has been sold.
