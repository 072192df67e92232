// Works off a queue through node-postgres, with several connections that share a pooler's backends.

import pg from "pg";

const pool = new pg.Pool({ max: 6 });

async function takeJob() {
  const client = await pool.connect();
  try {
    await client.query("BEGIN");
    const { rows } = await client.query(
      `DELETE FROM job WHERE id = (SELECT id FROM job ORDER BY id FOR UPDATE SKIP LOCKED LIMIT 1)
       RETURNING payload`,
    );
    for (const { payload } of rows) {
      await client.query(
        "INSERT INTO tally VALUES ($1, $2) ON CONFLICT (kind) DO UPDATE SET total = tally.total + $2",
        [payload.kind, payload.amount],
      );
    }
    await client.query("COMMIT");
    return rows.length > 0;
  } finally {
    client.release();
  }
}

async function work() {
  while (await takeJob());
}

await pool.query(`CREATE TABLE job (id serial PRIMARY KEY, payload jsonb);
                  CREATE TABLE tally (kind text PRIMARY KEY, total int)`);
const jobs = Array.from({ length: 300 }, (_, amount) => ({ kind: `kind ${amount % 5}`, amount }));
const added = await pool.query("INSERT INTO job (payload) SELECT unnest($1::jsonb[])", [jobs]);
console.log(added.rowCount);

await Promise.all(Array.from({ length: 6 }, work));
console.log((await pool.query("SELECT * FROM tally ORDER BY kind")).rows);
await pool
  .query("INSERT INTO tally VALUES ($1)", ["kind 0"])
  .catch(({ code, constraint, detail }) => console.log(code, constraint, detail));
await pool.end();
