/** A star schema that is small enough to add up by hand. */
export const SHOP = [
  "create table stores (id integer, city varchar, region varchar)",
  "insert into stores values (1, 'Boston', 'East'), (2, 'Albany', 'East'), (3, 'Reno', 'West')",
  "create table sales (store_id integer, day date, item varchar, amount decimal(10,2))",
  `insert into sales values
    (1, '2023-01-05', 'tea', 10.00), (1, '2024-02-01', 'jam', 20.00), (2, '2024-03-09', 'tea', 60.00),
    (3, '2023-07-14', 'tea', 5.50), (3, '2024-07-15', null, 1000.00)`,
];

export const BY_REGION =
  "select region, sum(amount) from sales join stores on store_id = id group by region order by region";
