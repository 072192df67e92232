-- Commands in which the server insists on btree, and which must accept a ttree in its place.
\pset format unaligned
\pset tuples_only on
CREATE VIEW methods AS
  SELECT indrelid::regclass AS on_table, string_agg(amname, ' ') AS methods
  FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam GROUP BY 1;
CREATE TABLE origin (id int PRIMARY KEY, code text UNIQUE, rank int) USING mmrel;
INSERT INTO origin SELECT i, 'c' || i, i FROM generate_series(1, 100) i;

-- A definition reads back with the method's real name, and can be run again.
CREATE INDEX origin_btree ON origin USING btree (rank);
CREATE INDEX origin_ttree ON origin USING ttree (code text_pattern_ops DESC, rank) WHERE rank > 0;
SELECT pg_get_indexdef('origin_btree'::regclass);
SELECT pg_get_indexdef('origin_ttree'::regclass) AS definition \gset
\echo :definition
DROP INDEX origin_ttree;
:definition;
ALTER TABLE origin ADD CONSTRAINT one_per_rank EXCLUDE USING ttree (rank WITH =);
SELECT methods FROM methods WHERE on_table = 'origin'::regclass;
INSERT INTO origin VALUES (0, 'c0', 5);

-- A copy gets the indexes that suit its own method.
CREATE TABLE like_mmrel (LIKE origin INCLUDING INDEXES) USING mmrel;
CREATE TABLE like_heap (LIKE origin INCLUDING INDEXES) USING heap;
CREATE TABLE like_like (LIKE like_heap INCLUDING ALL) USING mmrel;
SELECT * FROM methods WHERE on_table::text LIKE 'like\_%' ORDER BY on_table::text COLLATE "C";
INSERT INTO like_mmrel VALUES (1, 'a', 1), (2, 'a', 2);
INSERT INTO like_heap VALUES (1, 'a', 1), (2, 'b', 1);

CREATE TABLE late (id int, code varchar(10), rank int) USING mmrel;
INSERT INTO late VALUES (1, 'a', 1), (2, 'b', 2);
CREATE UNIQUE INDEX late_id ON late (id);
CREATE UNIQUE INDEX late_code ON late (code);
ALTER TABLE late ADD CONSTRAINT late_pkey PRIMARY KEY USING INDEX late_id;
-- Here the same command also rewrites the table.
ALTER TABLE late ADD UNIQUE USING INDEX late_code, ALTER rank TYPE bigint;
SELECT methods FROM methods WHERE on_table = 'late'::regclass;
INSERT INTO late VALUES (3, 'a') ON CONFLICT ON CONSTRAINT late_code DO UPDATE SET rank = 9 RETURNING *;
CREATE TABLE follower (late_id int REFERENCES late, code text REFERENCES late (code)) USING mmrel;
INSERT INTO follower VALUES (1, 'z');
ALTER TABLE late REPLICA IDENTITY USING INDEX late_pkey;

-- Changing a key's type recreates its index and the foreign keys on it, with or without a rewrite.
ALTER TABLE late ALTER code TYPE varchar(20);
ALTER TABLE late ALTER id TYPE bigint;
SELECT methods FROM methods WHERE on_table = 'late'::regclass;
INSERT INTO follower VALUES (2, 'b'), (3, 'b');

CREATE TYPE shape AS (id int, sides int);
CREATE TABLE typed OF shape (PRIMARY KEY (id)) USING mmrel;
INSERT INTO typed VALUES (1, 3);
ALTER TYPE shape ALTER ATTRIBUTE id TYPE bigint CASCADE;
SELECT methods FROM methods WHERE on_table = 'typed'::regclass;
INSERT INTO typed VALUES (1, 4);

-- A cached plan with a row comparison outlives a rebuild of its index.
CREATE INDEX origin_pair ON origin (rank, id);
SET enable_seqscan = off;
SET plan_cache_mode = force_generic_plan;
PREPARE next_page AS SELECT id FROM origin WHERE (rank, id) > ($1, $2) ORDER BY rank, id LIMIT 2;
EXECUTE next_page(50, 50);
REINDEX INDEX origin_pair;
EXECUTE next_page(50, 49);
DEALLOCATE next_page;
RESET ALL;

-- One command can adopt an index and rebuild it for its column's new type.
CREATE TABLE adopting USING mmrel AS SELECT generate_series(1, 100) AS id;
CREATE UNIQUE INDEX adopted ON adopting (id);
ALTER TABLE adopting ADD PRIMARY KEY USING INDEX adopted, ALTER id TYPE bigint;
SELECT pg_get_indexdef(indexrelid), indisprimary FROM pg_index WHERE indrelid = 'adopting'::regclass;
INSERT INTO adopting VALUES (100), (5000000000) ON CONFLICT (id) DO NOTHING RETURNING id;
SELECT count(*), mmrel.verify('adopting') FROM adopting;
DROP TABLE adopting;

-- The planner trusts a unique ttree: it drops a join that cannot change the result.
DO $$
DECLARE
  plan text;
BEGIN
  EXECUTE 'EXPLAIN (FORMAT JSON) SELECT late.id FROM late LEFT JOIN origin USING (id)' INTO plan;
  RAISE NOTICE 'join removed: %', plan !~ 'origin';
END $$;

SELECT mmrel.verify('origin'), mmrel.verify('late'), mmrel.verify('typed');
DROP VIEW methods;
DROP TABLE origin, like_mmrel, like_heap, like_like, late, follower, typed;
DROP TYPE shape;
