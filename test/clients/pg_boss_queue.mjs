// Sends, fetches, fails and completes jobs through pg-boss, one at a time on four connections.

import PgBoss from "pg-boss";

const JOBS = Number(process.env.JOBS_TO_QUEUE ?? 2000);
const CLIENTS = 4;

const boss = new PgBoss({
  host: process.env.PGHOST,
  max: CLIENTS,
  supervise: false,
  schedule: false,
  options: "-c synchronous_commit=off",
});
boss.on("error", (error) => {
  throw error;
});

async function inEachClient(name, work) {
  const start = performance.now();
  await Promise.all(Array.from({ length: CLIENTS }, (_, client) => work(client)));
  const seconds = (performance.now() - start) / 1000;
  console.log(`measured: ${Math.round(JOBS / seconds)} jobs ${name} a second`);
}

await boss.start();
await boss.createQueue("mail", { retryLimit: 1 });

await inEachClient("sent", async (client) => {
  for (let number = client; number < JOBS; number += CLIENTS) {
    await boss.send("mail", { number }, { priority: number % 3 });
  }
});

// Autovacuum would do this within a minute.
await boss.getDb().executeSql("VACUUM ANALYZE pgboss.job");

// Every tenth job fails once.
const attempts = new Array(JOBS).fill(0);
await inEachClient("done", async () => {
  for (let job; ([job] = await boss.fetch("mail")).length > 0; ) {
    const fails = attempts[job.data.number]++ === 0 && job.data.number % 10 === 0;
    await (fails ? boss.fail("mail", job.id) : boss.complete("mail", job.id, job.data));
  }
});

console.log(attempts.join(""));
const { rows } = await boss.getDb().executeSql(
  `SELECT state, retry_count, count(*), sum((output ->> 'number')::int)
   FROM pgboss.job GROUP BY 1, 2 ORDER BY 1, 2`,
);
console.log(rows);
await boss.stop({ graceful: false });
