import pg from "pg";

const client = new pg.Client(process.argv[2]);
await client.connect();
const text = `select region as region, sum(amount) as total from sales join shops on shop = shops.id
  where region = $1 and day >= $2 and amount >= $3 group by 1`;
for (const region of ["r1", "r2"]) {
  const { rows } = await client.query({ name: "by region", text, values: [region, new Date(2020, 0, 1), 0] });
  console.log(JSON.stringify(rows));
}
await client.query("select * from nothing").catch((error) => console.log(error.code));
await client.end();
