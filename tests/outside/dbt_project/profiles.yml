shop:
  target: test
  outputs:
    test:
      type: postgres
      host: 127.0.0.1
      port: "{{ env_var('WAREHOUSE_PORT') | as_number }}"
      user: ana
      password: ""
      dbname: warehouse
      schema: analytics
      threads: 4
