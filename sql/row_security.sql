-- Row security and column privileges, and what error messages may reveal under them.
\pset format unaligned
\pset tuples_only on
\set SHOW_CONTEXT never
SET default_table_access_method = mmrel;
CREATE ROLE regress_mmrel_ann;
CREATE ROLE regress_mmrel_owner;
CREATE TABLE letter (id int PRIMARY KEY, reader name, sealed boolean, body text);
INSERT INTO letter
  SELECT i, CASE WHEN i % 2 = 1 THEN 'regress_mmrel_ann' ELSE 'other' END, i = 5, 'letter ' || i
  FROM generate_series(1, 2000) i;
CREATE UNIQUE INDEX ON letter (lower(body));
ALTER TABLE letter OWNER TO regress_mmrel_owner, ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON letter USING (reader = current_user);
CREATE POLICY unsealed ON letter AS RESTRICTIVE FOR UPDATE USING (NOT sealed) WITH CHECK (true);
GRANT ALL ON letter TO regress_mmrel_ann;
CREATE FUNCTION peek(text) RETURNS boolean LANGUAGE plpgsql COST 0.001 AS
  $$ BEGIN RAISE NOTICE 'saw %', $1; RETURN true; END $$;

SET ROLE regress_mmrel_ann;
SELECT count(*) FROM letter;
SELECT id FROM letter WHERE peek(body) AND id BETWEEN 1 AND 4 ORDER BY id;
SELECT count(*) FROM letter TABLESAMPLE BERNOULLI (100);
COPY (SELECT id FROM letter WHERE id < 5 ORDER BY id) TO stdout;
SELECT id FROM letter WHERE id <= 7 ORDER BY id FOR UPDATE;
UPDATE letter SET body = 'read ' || id WHERE id BETWEEN 4 AND 7 RETURNING id;
UPDATE letter SET reader = 'other' WHERE id = 1;
DELETE FROM letter WHERE id IN (9, 10) RETURNING id;

-- A conflict with a hidden row names no key.
INSERT INTO letter VALUES (2, current_user);
INSERT INTO letter VALUES (0, current_user, false, 'LETTER 2');
INSERT INTO letter VALUES (2, current_user) ON CONFLICT DO NOTHING RETURNING id;
INSERT INTO letter VALUES (2, current_user) ON CONFLICT (id) DO UPDATE SET body = 'taken';
INSERT INTO letter VALUES (3, current_user) ON CONFLICT (id) DO UPDATE SET body = 'mine' RETURNING *;
MERGE INTO letter USING (VALUES (5)) v (n) ON id = n WHEN MATCHED THEN UPDATE SET body = 'opened';
MERGE INTO letter USING (VALUES (11), (12)) v (n) ON id = n WHEN MATCHED THEN DELETE;

BEGIN;
DECLARE c CURSOR FOR SELECT id FROM letter WHERE id + 0 IN (12, 13) FOR UPDATE;
FETCH c;
UPDATE letter SET id = -id WHERE CURRENT OF c RETURNING id;
COMMIT;
SET row_security = off;
SELECT count(*) FROM letter;
RESET row_security;

-- The owner is bound only when forced, and even then index builds and rewrites take every row.
SET ROLE regress_mmrel_owner;
SELECT count(*) FROM letter;
ALTER TABLE letter FORCE ROW LEVEL SECURITY;
SELECT count(*) FROM letter;
REINDEX TABLE letter;
CLUSTER letter USING letter_pkey;
SELECT mmrel.verify('letter');
RESET ROLE;
SELECT count(*), sum(id) FROM letter WHERE lower(body) > '';

-- An operand is not worked out for a hidden row, which would tell that one has this amount.
CREATE TABLE pay AS SELECT id, reader, id::numeric AS amount FROM letter;
ALTER TABLE pay ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON pay USING (lower(reader) = current_user::text);
GRANT SELECT ON pay TO regress_mmrel_ann;
SET ROLE regress_mmrel_ann;
SET mmrel.batch_cost_scale = 0.001;
SELECT id FROM pay WHERE amount = 42 AND amount = (SELECT 42 WHERE peek('42'));
SELECT id FROM pay WHERE amount = 43 AND amount = (SELECT 43 WHERE peek('43'));
RESET mmrel.batch_cost_scale;
RESET ROLE;
DROP TABLE pay;

-- A foreign key sees hidden rows.
CREATE TABLE reply (letter int REFERENCES letter, secret int UNIQUE);
GRANT INSERT, SELECT (letter) ON reply TO regress_mmrel_ann;
SET ROLE regress_mmrel_ann;
INSERT INTO reply VALUES (2, 1);
INSERT INTO reply VALUES (9, 2);
INSERT INTO reply VALUES (2, 1);
SELECT letter FROM reply;
SELECT secret FROM reply;
RESET ROLE;

DROP TABLE letter, reply;
DROP FUNCTION peek;
DROP ROLE regress_mmrel_ann, regress_mmrel_owner;
