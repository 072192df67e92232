-- The library stays loaded when the extension goes, and its methods come back under new OIDs.
\pset format unaligned
\pset tuples_only on
CREATE TABLE earlier (id int PRIMARY KEY) USING mmrel;
INSERT INTO earlier VALUES (1);
DROP EXTENSION mmrel;
DROP EXTENSION mmrel CASCADE;

CREATE TABLE plain (id int PRIMARY KEY) USING heap;
INSERT INTO plain VALUES (1), (1) ON CONFLICT DO NOTHING RETURNING *;
ALTER TABLE plain ALTER id TYPE bigint;

CREATE EXTENSION mmrel;
ALTER TABLE plain SET ACCESS METHOD mmrel;
INSERT INTO plain VALUES (1), (2) ON CONFLICT DO NOTHING RETURNING *;
SELECT index_name, method FROM mmrel.indexes;
DROP TABLE plain;
