-- totals: totals by kind
SELECT kind, count(*), sum(amount), round(avg(duration), 2) FROM events GROUP BY 1 ORDER BY 1;

-- case: CASE inside aggregates
SELECT device, sum(CASE WHEN kind = 'purchase' THEN amount ELSE 0 END),
       sum(CASE kind WHEN 'refund' THEN -amount END), count(*) FILTER (WHERE duration > 9000)
FROM events GROUP BY 1 ORDER BY 1;

-- buckets: a histogram
SELECT CASE WHEN amount < 10 THEN 'small' WHEN amount < 100 THEN 'medium' ELSE 'large' END,
       coalesce(device, 'unknown'), count(*), max(greatest(duration, 5000))
FROM events GROUP BY 1, 2 ORDER BY 1, 2;

-- arithmetic: prices with tax
SELECT sum(round(amount * 1.19, 2)), round(avg(amount / nullif(duration, 0)), 6),
       round(sum(duration / 1000.0::float8)::numeric)
FROM events WHERE amount * duration > 1000;

-- like: LIKE on URLs
SELECT count(*), sum(amount) FROM events WHERE url LIKE '%/checkout/%ref=mail';

-- ilike: ILIKE and lower on names
SELECT count(*) FROM users WHERE name ILIKE '%mar%' OR lower(email) LIKE 'nora%.org';

-- domains: users by mail domain
SELECT split_part(email, '@', 2), upper(left(name, 1)), count(*), max(length(name))
FROM users GROUP BY 1, 2 ORDER BY 1, 2;

-- regex: a regular expression
SELECT substring(url FROM '\.com/(\w+)/'), count(*) FROM events GROUP BY 1 ORDER BY 1;

-- text-range: a range of names
SELECT plan, min(name), max(email), count(*) FROM users WHERE name >= 'D' AND name < 'M'
GROUP BY 1 ORDER BY 1;

-- jsonb: fields of jsonb
SELECT settings->>'theme', settings->'billing'->>'currency', count(*), sum((settings->>'seats')::int)
FROM users WHERE settings->>'language' <> 'ja' GROUP BY 1, 2 ORDER BY 1, 2;

-- contains: containment in jsonb and arrays
SELECT country, count(*) FROM users
WHERE settings @> '{"newsletter": true}' AND ('annual' = ANY (tags) OR tags @> '{beta}')
GROUP BY 1 ORDER BY 1;

-- list: an array of 100 values
SELECT count(*), sum(amount) FROM events
WHERE duration = ANY (ARRAY(SELECT n * 97 FROM generate_series(1, 100) n));

-- not-in: NOT IN a subquery
SELECT count(*) FROM events WHERE user_id NOT IN (SELECT id FROM users WHERE plan = 'business');

-- daily: days in a time zone
SELECT date_trunc('day', at AT TIME ZONE 'America/New_York'), count(*), sum(amount)
FROM events GROUP BY 1 ORDER BY 1;

-- hourly: hours of the week
SELECT extract(isodow FROM at), extract(hour FROM at), count(*) FROM events GROUP BY 1, 2 ORDER BY 1, 2;

-- cohorts: cohorts by month
SELECT to_char(u.created_at, 'YYYY-MM'), count(*), max(e.at - u.created_at)
FROM events e JOIN users u ON u.id = e.user_id
WHERE e.at < u.created_at + interval '2 years' GROUP BY 1 ORDER BY 1;

-- visitors: count(DISTINCT)
SELECT kind, count(DISTINCT user_id), count(DISTINCT url) FROM events GROUP BY 1 ORDER BY 1;

-- percentiles: percentiles and stddev
SELECT device, percentile_cont(0.5) WITHIN GROUP (ORDER BY duration),
       percentile_disc(0.99) WITHIN GROUP (ORDER BY amount), stddev(amount), var_pop(duration)
FROM events GROUP BY 1 ORDER BY 1;

-- lists: string_agg and corr
SELECT country, md5(string_agg(plan, ',' ORDER BY created_at, id)), round(corr(score, id)::numeric, 6)
FROM users GROUP BY 1 ORDER BY 1;

-- rollup: ROLLUP
SELECT kind, device, grouping(kind, device), count(*), sum(amount) FROM events
GROUP BY ROLLUP (kind, device) ORDER BY 1, 2, 3;

-- pages: GROUP BY a URL
SELECT url, count(*), avg(duration) FROM events GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 20;

-- spenders: GROUP BY a user
SELECT u.email, sum(e.amount) FROM users u JOIN events e ON e.user_id = u.id
WHERE e.kind = 'purchase' GROUP BY u.id ORDER BY 2 DESC NULLS LAST, 1 LIMIT 20;

-- countries: a join by foreign key
SELECT u.country, u.plan, count(*), sum(e.amount) FROM events e JOIN users u ON u.id = e.user_id
WHERE u.active GROUP BY 1, 2 ORDER BY 1, 2;

-- idle: users who never bought
SELECT plan, count(*) FROM users u
WHERE NOT EXISTS (SELECT FROM events WHERE user_id = u.id AND kind = 'purchase') GROUP BY 1 ORDER BY 1;

-- funnel: a full join of subqueries
SELECT count(*), count(carts.n), count(orders.n), sum(coalesce(carts.n, 0) - coalesce(orders.n, 0))
FROM (SELECT user_id, count(*) AS n FROM events WHERE kind = 'add_to_cart' GROUP BY 1) carts
FULL JOIN (SELECT user_id, count(*) AS n FROM events WHERE kind = 'purchase' GROUP BY 1) orders USING (user_id);

-- above: a CTE that is read twice
WITH spent AS (SELECT user_id, sum(amount) AS total FROM events GROUP BY 1)
SELECT country, count(*) FROM spent JOIN users ON id = user_id
WHERE total > 2 * (SELECT avg(total) FROM spent) GROUP BY 1 ORDER BY 1;

-- bands: a join by ranges
SELECT band.low, count(*) FROM events
JOIN (VALUES (0, 100), (100, 1000), (1000, 5000), (5000, 10000)) band (low, high)
  ON duration >= band.low AND duration < band.high
GROUP BY 1 ORDER BY 1;

-- richer: EXISTS on an inequality
SELECT count(*) FROM users u WHERE EXISTS (SELECT FROM events WHERE duration > u.id % 5000);

-- week: an index range
SELECT kind, count(*), sum(amount) FROM events
WHERE at >= '2025-06-02 00:00+00' AND at < '2025-06-09 00:00+00' GROUP BY 1 ORDER BY 1;

-- accounts: a scattered index range
SELECT count(*), avg(duration), max(amount) FROM events WHERE user_id BETWEEN 1000 AND 6000;

-- partitioned: a partitioned table
SELECT kind, count(*), sum(amount) FROM monthly_events GROUP BY 1 ORDER BY 1;

-- quarter: partitions pruned at run time
SELECT date_bin('6 hours', at, '2025-01-01 00:00+00'), count(*) FROM monthly_events
WHERE at >= (SELECT timestamptz '2025-10-01 00:00+00') GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 10;

-- top: top-N
SELECT * FROM events ORDER BY amount DESC NULLS LAST, id LIMIT 100;

-- sort: a full sort
SELECT id, url, amount FROM events ORDER BY duration, amount, id OFFSET :events - 10;

-- names: a sort by name
SELECT id, name FROM users ORDER BY name, id OFFSET :users - 10;

-- latest: DISTINCT ON
SELECT kind, count(*), sum(amount)
FROM (SELECT DISTINCT ON (user_id) kind, amount FROM events ORDER BY user_id, at DESC, id) latest
GROUP BY 1 ORDER BY 1;

-- ranks: the top three of each country
SELECT * FROM (SELECT country, id, rank() OVER (PARTITION BY country ORDER BY balance DESC) FROM users) ranked
WHERE rank <= 3 ORDER BY 1, 3, 2;

-- sessions: lag
SELECT count(*) FILTER (WHERE gap > interval '30 days'), max(gap)
FROM (SELECT at - lag(at) OVER (PARTITION BY user_id ORDER BY at) AS gap FROM events) gaps;

-- running: running and moving sums
SELECT max(total), sum(recent)
FROM (SELECT sum(amount) OVER by_time AS total, sum(duration) OVER (by_time ROWS 6 PRECEDING) AS recent
      FROM events WINDOW by_time AS (PARTITION BY kind ORDER BY at, id)) sums;
