-- COPY inserts rows in batches, by another route than INSERT.
\pset format unaligned
\pset tuples_only on
CREATE TABLE city (id int PRIMARY KEY, name text, size int DEFAULT 5) USING mmrel;
COPY city FROM stdin;
1	Oslo	700
2	\N	\N
3	tab\there	0
\.
COPY city (name, id) FROM stdin (FORMAT csv) WHERE id < 6;
"Rome, Italy",4
"",5
filtered out,6
\.
COPY (SELECT * FROM city ORDER BY id) TO stdout;

-- A duplicate or a bad value takes the whole batch with it.
\set VERBOSITY terse
COPY city FROM stdin;
10	fine	1
10	duplicate	1
\.
COPY city FROM stdin;
11	fine	1
twelve	bad	1
\.
\set VERBOSITY default
SELECT count(*) FROM city;
DELETE FROM city WHERE id <> 4;
COPY city TO stdout (FORMAT csv, HEADER);

-- AFTER triggers find each row of a batch by its TID.
CREATE TABLE street (city_id int REFERENCES city, name text) USING mmrel;
COPY street FROM stdin;
4	Via Appia
8	Nowhere Lane
\.
DROP TABLE street;

-- Many batches, with a long value now and then, out and in again through a file.
TRUNCATE city;
INSERT INTO city
  SELECT i, repeat(md5(i::text), CASE WHEN i % 1000 = 0 THEN 2000 ELSE i % 4 END), nullif(i % 7, 0)
  FROM generate_series(1, 20000) i;
CREATE TABLE twin (LIKE city INCLUDING ALL) USING mmrel;
\copy city TO 'results/copy.data'
\copy twin FROM 'results/copy.data'
SELECT count(*) FROM city JOIN twin USING (id) WHERE city::text = twin::text;

BEGIN;
TRUNCATE twin;
COPY twin FROM stdin (FREEZE);
1	frozen	1
\.
SELECT * FROM twin;
ROLLBACK;
SELECT count(*) FROM twin;
BEGIN;
TRUNCATE twin;
COPY twin FROM stdin (FREEZE);
1	frozen	1
2	frozen	2
\.
UPDATE twin SET name = 'thawed' WHERE id = 2;
COMMIT;
SELECT * FROM twin ORDER BY id;

SELECT mmrel.verify('city'), mmrel.verify('twin');
DROP TABLE city, twin;
