-- An application's users and their events. :users and :events are the numbers of rows.

-- A number from 0 to below the bound that looks random, but depends only on the arguments.
CREATE FUNCTION drawn(n bigint, salt int, bound bigint) RETURNS bigint IMMUTABLE LANGUAGE sql
  RETURN abs(hashint8extended(n, salt) % bound);
-- Earlier words are drawn more often.
CREATE FUNCTION one_of(n bigint, salt int, words text[]) RETURNS text IMMUTABLE LANGUAGE sql
  RETURN words[1 + least(drawn(n, salt, cardinality(words)), drawn(n, salt + 100, cardinality(words)))];

CREATE TABLE users (
  id bigint, token uuid NOT NULL, email text NOT NULL, name text, country text, plan text,
  active boolean, score float8, balance numeric(12, 2), created_at timestamptz, settings jsonb,
  tags text[]);

INSERT INTO users
SELECT n, md5(n::text)::uuid,
       lower(first_name) || '.' || n || '@'
         || one_of(n, 1, '{example.com,example.org,mail.example.net,corp.example.com,example.edu}'),
       first_name || ' ' || initcap(translate(left(md5('name' || n), 5 + drawn(n, 2, 5)::int),
                                              '0123456789', 'aeiolmnrst')),
       one_of(n, 3, '{US,DE,GB,FR,IN,BR,JP,CA,ES,IT,NL,AU,SE,PL,MX,KR,CH,NO,PT,NZ}'),
       one_of(n, 4, '{free,starter,pro,business,enterprise}'),
       drawn(n, 5, 10) < 7,
       CASE WHEN drawn(n, 6, 20) > 0 THEN drawn(n, 7, 1000000) / 10000::float8 END,
       (drawn(n, 8, 5000000) - 100000) * 0.01,
       timestamptz '2021-01-01 00:00+00' + drawn(n, 9, 126000000) * interval '1 second',
       jsonb_build_object(
         'theme', one_of(n, 10, '{light,dark,system}'),
         'language', one_of(n, 11, '{en,de,fr,es,pt,ja}'),
         'newsletter', drawn(n, 12, 3) = 0,
         'seats', 1 + drawn(n, 13, 50),
         'billing', jsonb_build_object('currency', one_of(n, 14, '{USD,EUR,GBP,JPY}'))),
       (ARRAY[one_of(n, 15, '{beta,mobile,referral,partner}'), one_of(n, 16, '{trial,annual,monthly}'),
              one_of(n, 17, '{api,export,admin,support}')])[1:1 + drawn(n, 18, 3)]
FROM generate_series(1, :users) n,
     one_of(n, 19, '{Ada,Ben,Carla,David,Elena,Farid,Grace,Hiro,Ines,Jonas,Kofi,Lena,Mateo,Nora,Omar,Zoë}')
       first_name;

CREATE TABLE events (
  id bigint, user_id bigint NOT NULL, kind text NOT NULL, device text, url text,
  amount numeric(12, 2), duration int, at timestamptz NOT NULL);

-- The events fill the year 2025, and arrive up to ten minutes out of order.
INSERT INTO events
SELECT n, 1 + drawn(n, 20, :users),
       one_of(n, 21, '{view,click,search,add_to_cart,purchase,login,share,refund}'),
       CASE WHEN drawn(n, 22, 50) > 0 THEN one_of(n, 23, '{desktop,phone,tablet,television}') END,
       'https://shop.example.com/' || one_of(n, 24, '{products,categories,blog,help,account,checkout}')
         || '/' || drawn(n, 25, 10000) || one_of(n, 26, '{"",?ref=mail,/reviews}'),
       CASE WHEN drawn(n, 27, 10) > 0 THEN drawn(n, 28, 50000) * 0.01 END,
       drawn(n, 29, 10000),
       timestamptz '2025-01-01 00:00+00'
         + ((n - 1) * 31535000000 / :events + drawn(n, 30, 600000)) * interval '1 millisecond'
FROM generate_series(1::bigint, :events) n;

ALTER TABLE users ADD PRIMARY KEY (id), ADD UNIQUE (token), ADD UNIQUE (email);
ALTER TABLE events ADD PRIMARY KEY (id), ADD FOREIGN KEY (user_id) REFERENCES users;
CREATE INDEX ON events (user_id, at);
CREATE INDEX ON events (at);
CREATE INDEX ON events (url);

CREATE TABLE monthly_events (LIKE events) PARTITION BY RANGE (at);
DO $$
BEGIN
  FOR month IN 1..12 LOOP
    EXECUTE format('CREATE TABLE %I PARTITION OF monthly_events FOR VALUES FROM (%L) TO (%L)',
                   'monthly_events_' || month,
                   make_timestamp(2025, month, 1, 0, 0, 0) AT TIME ZONE 'UTC',
                   (make_timestamp(2025, month, 1, 0, 0, 0) + interval '1 month') AT TIME ZONE 'UTC');
  END LOOP;
END $$;
INSERT INTO monthly_events TABLE events;
