-- Values too long for a partition, and values that arrive compressed or as TOAST pointers.
\pset format unaligned
\pset tuples_only on
-- Hexadecimal noise, which the server does not manage to compress.
CREATE FUNCTION noise(seed int, size int) RETURNS text LANGUAGE sql IMMUTABLE AS $$
  SELECT left(string_agg(md5(seed || ':' || i), '' ORDER BY i), size)
  FROM generate_series(0, size / 32) i
$$;
CREATE TABLE blob (id int PRIMARY KEY, n int DEFAULT 0, body text) USING mmrel;

-- Lengths around the sizes of a page and of a partition.
INSERT INTO blob (id, body)
  SELECT size, noise(size, size)
  FROM unnest('{2048,4096,8192,16384,32768,65536}'::int[]) base,
       unnest('{-64,-5,-4,-1,0,1}'::int[]) delta, LATERAL (SELECT base + delta) s (size);
SELECT count(*) FROM blob WHERE body = noise(id, id);
TRUNCATE blob;

INSERT INTO blob VALUES (1, 0, noise(1, 3000000)), (2, 0, repeat('0123456789', 2000000));
CREATE VIEW digest AS SELECT id, n, length(body), md5(body) FROM blob ORDER BY id;
TABLE digest;
SELECT substr(body, 19999995) FROM blob WHERE id = 2;

-- Versions share a value that the update leaves alone, also when the row moves.
UPDATE blob SET n = 1;
UPDATE blob SET id = id + 10;
VACUUM blob;
TABLE digest;

BEGIN;
DECLARE earlier CURSOR FOR TABLE digest;
UPDATE blob SET body = body || '!' WHERE id = 11;
UPDATE blob SET body = 'short' WHERE id = 12;
SAVEPOINT s;
UPDATE blob SET body = NULL WHERE id = 11;
UPDATE blob SET body = noise(2, 100000) WHERE id = 12;
ROLLBACK TO s;
TABLE digest;
FETCH ALL earlier;
ROLLBACK;
TABLE digest;
DELETE FROM blob RETURNING length(body) > 1000000;

-- The copies must outlive the heap table whose TOAST table held the values.
CREATE TABLE toasted (id int, body text) USING heap;
INSERT INTO toasted VALUES
  (1, noise(1, 200000)), (2, repeat('compressed in line ', 500)), (3, repeat(noise(3, 500), 4000));
SELECT id, pg_column_compression(body) IS NOT NULL AS compressed, md5(body) FROM toasted ORDER BY id;
INSERT INTO blob (id, body) SELECT * FROM toasted;
INSERT INTO blob (id) VALUES (4);
UPDATE blob SET body = toasted.body FROM toasted WHERE blob.id = 4 AND toasted.id = 1;
CREATE TABLE nested USING mmrel AS SELECT id, ARRAY[body] AS bodies FROM toasted;
DROP TABLE toasted;
TABLE digest;
SELECT id, md5(bodies[1]) FROM nested ORDER BY id;

-- A key that arrives compressed is found by its plain value, and the other way round.
CREATE TABLE packed (key text) USING heap;
INSERT INTO packed VALUES (repeat('k', 5000) || 'a'), (repeat('k', 5000) || 'b');
CREATE TABLE keyed (key text PRIMARY KEY) USING mmrel;
INSERT INTO keyed SELECT key FROM packed;
INSERT INTO keyed SELECT repeat('k', 5000) || c FROM unnest('{b,c}'::text[]) c
  ON CONFLICT DO NOTHING RETURNING right(key, 2);
SET enable_seqscan = off;
SELECT right(key, 2) FROM keyed WHERE key > (SELECT min(key) FROM packed) ORDER BY key;
RESET enable_seqscan;

SELECT mmrel.verify('blob'), mmrel.verify('nested'), mmrel.verify('keyed');
DROP VIEW digest;
DROP TABLE blob, nested, packed, keyed;
DROP FUNCTION noise;
