-- What mmrel cannot do yet is refused with feature_not_supported, and changes nothing.
\pset format unaligned
\pset tuples_only on
\set VERBOSITY sqlstate
CREATE TABLE place (id int PRIMARY KEY, spot point, tags int[], stay int4range) USING mmrel;
INSERT INTO place VALUES (1, '(1,1)', '{1}', '[1,2)');

CREATE INDEX ON place USING hash (id);
CREATE INDEX ON place USING brin (id);
CREATE INDEX ON place USING gin (tags);
CREATE INDEX ON place USING gist (spot);
CREATE INDEX ON place USING spgist (spot);
CREATE INDEX CONCURRENTLY ON place USING gin (tags);
ALTER TABLE place ADD EXCLUDE USING gist (stay WITH &&);
SELECT indexrelid::regclass FROM pg_index WHERE indrelid = 'place'::regclass;

-- Nor may such an index arrive with its table, from a template, or from a parent.
CREATE TABLE tagged (id int PRIMARY KEY, tags int[]) USING heap;
CREATE INDEX tagged_tags ON tagged USING gin (tags);
INSERT INTO tagged VALUES (1, '{1}');
ALTER TABLE tagged SET ACCESS METHOD mmrel;
CREATE TABLE copied (LIKE tagged INCLUDING INDEXES) USING mmrel;
CREATE TABLE parent (LIKE tagged INCLUDING INDEXES) PARTITION BY LIST (id);
CREATE TABLE child PARTITION OF parent DEFAULT USING mmrel;
SELECT table_name FROM mmrel.tables;
DROP INDEX tagged_tags;
ALTER TABLE tagged SET ACCESS METHOD mmrel;
SELECT * FROM tagged WHERE id = 1;

-- A subscriber would silently miss the changes of a published table.
SET client_min_messages = error;
CREATE PUBLICATION places FOR TABLE place;
INSERT INTO place VALUES (2);
UPDATE place SET tags = '{2}';
DELETE FROM place;
COPY place (id) FROM stdin;
3
\.
SELECT id, tags FROM place;
DROP PUBLICATION places;
CREATE PUBLICATION everything FOR ALL TABLES;
INSERT INTO place VALUES (2);
DROP PUBLICATION everything;
INSERT INTO place VALUES (2) RETURNING id;

DROP TABLE place, tagged, parent;
