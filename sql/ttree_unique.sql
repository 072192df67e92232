-- Unique ttree indexes.
\pset format unaligned
\pset tuples_only on
CREATE TABLE member (id int PRIMARY KEY, club int, badge text, note text, UNIQUE (club, badge))
  USING mmrel;
INSERT INTO member SELECT i, i % 10, 'a shared prefix ' || i / 10 FROM generate_series(1, 5000) i;

INSERT INTO member VALUES (2500);
INSERT INTO member VALUES (0, 3, 'a shared prefix 77');
INSERT INTO member VALUES (-1), (-1);
UPDATE member SET id = 1 WHERE id = 5000;
UPDATE member SET id = id, note = 'same key';

-- Nulls differ from each other.
INSERT INTO member VALUES (-1, 3, NULL), (-2, 3, NULL), (-3, NULL, NULL), (-4, NULL, NULL);

-- One key, freed and taken again and again, has many dead entries and one live one.
BEGIN;
DO $$ BEGIN
  FOR i IN 1..200 LOOP
    DELETE FROM member WHERE id = 42;
    INSERT INTO member VALUES (42, NULL, NULL, 'round ' || i);
  END LOOP;
END $$;
SAVEPOINT s;
INSERT INTO member VALUES (42);
ROLLBACK TO s;
UPDATE member SET id = 0 WHERE id = 42;
UPDATE member SET id = 42 WHERE id = 0;
COMMIT;
SELECT note FROM member WHERE id = 42;

-- A build counts live rows only.
\set VERBOSITY terse
CREATE UNIQUE INDEX ON member (club);
\set VERBOSITY default
BEGIN;
DELETE FROM member WHERE id NOT BETWEEN 1 AND 11;
SAVEPOINT s;
CREATE UNIQUE INDEX ON member (club);
ROLLBACK TO s;
UPDATE member SET club = 11 WHERE id = 11;
CREATE UNIQUE INDEX ON member (club);
COMMIT;

CREATE TABLE setting (scope int, name text, value text, UNIQUE NULLS NOT DISTINCT (scope, name))
  USING mmrel;
INSERT INTO setting VALUES (NULL, 'a'), (NULL, NULL), (1, NULL);
INSERT INTO setting VALUES (NULL, 'a');
INSERT INTO setting VALUES (NULL, NULL);
INSERT INTO setting VALUES (1, NULL) ON CONFLICT (scope, name) DO UPDATE SET value = 'set' RETURNING *;
CREATE UNIQUE INDEX ON setting (scope) NULLS NOT DISTINCT;

-- Included columns take no part in the key; a partial index ignores the rows outside it.
CREATE TABLE badge (code text, holder text, valid boolean) USING mmrel;
CREATE UNIQUE INDEX ON badge (lower(code) DESC) INCLUDE (holder) WHERE valid;
INSERT INTO badge VALUES ('x', 'Ann', true), ('X', 'Bo', false);
INSERT INTO badge VALUES ('X', 'Cy', true);
UPDATE badge SET valid = true WHERE holder = 'Bo';
UPDATE badge SET valid = false WHERE holder = 'Ann';
UPDATE badge SET valid = true WHERE holder = 'Bo' RETURNING *;

-- Equal by the operator class, though the bytes differ.
CREATE TABLE measure (n numeric UNIQUE, f float8 UNIQUE, i interval UNIQUE, c bpchar UNIQUE)
  USING mmrel;
INSERT INTO measure VALUES (1.0, 0, '1 day', 'a'), ('NaN', 'NaN', NULL, NULL);
\set VERBOSITY terse
INSERT INTO measure (n) VALUES (1.000);
INSERT INTO measure (n) VALUES ('NaN');
INSERT INTO measure (f) VALUES ('-0');
INSERT INTO measure (f) VALUES (-'NaN'::float8);
INSERT INTO measure (i) VALUES ('24 hours');
INSERT INTO measure (c) VALUES ('a  ');

SELECT mmrel.verify('member'), mmrel.verify('setting'), mmrel.verify('badge'), mmrel.verify('measure');
DROP TABLE member, setting, badge, measure;
