-- What the short statements need beside the application's users and events.

ALTER TABLE monthly_events ADD PRIMARY KEY (id, at);
CREATE INDEX ON monthly_events (user_id, at);

CREATE TABLE scores (user_id bigint PRIMARY KEY REFERENCES users, points int NOT NULL);
INSERT INTO scores SELECT id, drawn(id, 40, 1000000) FROM users ORDER BY id;
CREATE INDEX ON scores (points, user_id);

CREATE TABLE sessions (
  key text PRIMARY KEY, user_id bigint NOT NULL, hits int NOT NULL, data jsonb,
  expires timestamptz NOT NULL);
INSERT INTO sessions
SELECT 'session:' || md5(email), id, 0, settings, now() + interval '1 day'
FROM users WHERE id % 2 = 0 ORDER BY id;

CREATE TABLE jobs (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, state text NOT NULL DEFAULT 'ready',
  priority int NOT NULL DEFAULT 0, attempts int NOT NULL DEFAULT 0, payload jsonb,
  run_at timestamptz NOT NULL DEFAULT now());
CREATE INDEX ON jobs (priority, id) WHERE state = 'ready';
INSERT INTO jobs (payload) SELECT settings FROM users WHERE id % 30 = 0 ORDER BY id;

CREATE TABLE cart_lines (
  cart bigint, line int, product int NOT NULL, quantity int NOT NULL, PRIMARY KEY (cart, line));

CREATE SEQUENCE new_ids START 1000000000;

-- What a statement looks for. Each is a random event with its user.
CREATE TABLE wanted USING heap AS
SELECT n, e.id AS event_id, e.at, e.url, u.id AS user_id, u.email, u.token,
       'session:' || md5(u.email) AS session, drawn(n, 42, 1000)::int AS small
FROM generate_series(1, :wanted) n
JOIN events e ON e.id = 1 + drawn(n, 41, :events)
JOIN users u ON u.id = e.user_id
ORDER BY n;
CREATE TABLE now_wanted (LIKE wanted) USING heap;
