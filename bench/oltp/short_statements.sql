-- Everyday statements, each the body of a loop in PL/pgSQL over the rows `w` of the table `wanted`.
-- A statement leaves a number in `got`, and the sum of those is its answer.

-- user: a user by key
SELECT length(name) INTO got FROM users WHERE id = w.user_id;

-- email: a user by e-mail
SELECT id INTO got FROM users WHERE email = w.email;

-- token: a user by uuid
SELECT id INTO got FROM users WHERE token = w.token AND active;

-- users: five users by key
SELECT sum(length(name)) INTO got FROM users
WHERE id = ANY (ARRAY[w.user_id, w.user_id / 2, w.user_id / 3, w.user_id / 5, w.user_id / 7]);

-- url: the events of a URL
SELECT max(duration) INTO got FROM events WHERE url = w.url;

-- parent: an event with its user
SELECT e.duration + length(u.name) INTO got FROM events e JOIN users u ON u.id = e.user_id
WHERE e.id = w.event_id;

-- children: a user's events by e-mail
SELECT count(*) + sum(e.duration) INTO got FROM users u JOIN events e ON e.user_id = u.id
WHERE u.email = w.email;

-- partition: an event through its partitioned parent
SELECT duration INTO got FROM monthly_events WHERE id = w.event_id AND at = w.at;

-- last-five: a user's last five events
SELECT sum(duration) INTO got
FROM (SELECT duration FROM events WHERE user_id = w.user_id ORDER BY at DESC LIMIT 5) last_five;

-- latest: a user's latest event
SELECT duration INTO got FROM events WHERE user_id = w.user_id ORDER BY at DESC LIMIT 1;

-- exists: whether a user has bought anything
got := EXISTS (SELECT FROM events WHERE user_id = w.user_id AND kind = 'purchase')::int;

-- spent: what a user has spent
SELECT sum(amount) INTO got FROM events WHERE user_id = w.user_id;

-- rank: a rank in the top thousandth of a leaderboard
SELECT count(*) + 1 INTO got FROM scores WHERE points > 999000 + w.small;

-- page: one of a leaderboard's first ten pages
SELECT sum(user_id) INTO got
FROM (SELECT user_id FROM scores ORDER BY points DESC, user_id DESC
      LIMIT 20 OFFSET 20 * (w.small % 10)) page;

-- session: a session that has not expired
SELECT user_id INTO got FROM sessions WHERE key = w.session AND expires > now();

-- save-session: a session saved by an upsert
INSERT INTO sessions AS s VALUES (w.session, w.user_id, 1, '{}', now() + interval '1 day')
ON CONFLICT (key) DO UPDATE SET hits = s.hits + 1, expires = excluded.expires
RETURNING hits INTO got;

-- charge: a change of a user's balance
UPDATE users SET balance = balance + 1 WHERE id = w.user_id RETURNING balance INTO got;

-- cart: three rows inserted at once
got := nextval('new_ids');
INSERT INTO cart_lines VALUES (got, 1, w.small, 1), (got, 2, w.small + 1, 2), (got, 3, 7, 1);

-- event: an event inserted
INSERT INTO events VALUES (nextval('new_ids'), w.user_id, 'view', 'phone', w.url, NULL, w.small, w.at)
RETURNING id INTO got;

-- routed: an event inserted through its partitioned parent
INSERT INTO monthly_events
VALUES (nextval('new_ids'), w.user_id, 'view', 'phone', w.url, NULL, w.small, w.at)
RETURNING id INTO got;

-- queue: a job added, taken by a subquery and finished
INSERT INTO jobs (payload) VALUES ('{"to": "ada"}');
UPDATE jobs SET state = 'running', attempts = attempts + 1
WHERE id = (SELECT id FROM jobs WHERE state = 'ready' ORDER BY priority, id
            LIMIT 1 FOR UPDATE SKIP LOCKED)
RETURNING id INTO got;
DELETE FROM jobs WHERE id = got;
COMMIT;

-- queue-cte: the same with a CTE
INSERT INTO jobs (payload) VALUES ('{"to": "ada"}');
WITH next AS (SELECT id FROM jobs WHERE state = 'ready' ORDER BY priority, id
              LIMIT 1 FOR UPDATE SKIP LOCKED)
UPDATE jobs SET state = 'running', attempts = attempts + 1 FROM next WHERE jobs.id = next.id
RETURNING jobs.id INTO got;
DELETE FROM jobs WHERE id = got;
COMMIT;
