-- Adding, dropping and changing columns of a table that has rows.
\pset format unaligned
\pset tuples_only on
CREATE TABLE part (id int PRIMARY KEY, name text) USING mmrel;
INSERT INTO part SELECT i, 'p' || i FROM generate_series(1, 2000) i;

-- A constant default rewrites nothing, so rows with and without the new columns live side by side.
SELECT pg_relation_filenode('part') AS file \gset
ALTER TABLE part ADD weight int DEFAULT 7, ADD colour text DEFAULT 'grey', ADD remark text;
SELECT pg_relation_filenode('part') = :file AS same_file;
ALTER TABLE part ALTER weight SET DEFAULT 8;
INSERT INTO part (id, name) VALUES (2001, 'new');
UPDATE part SET name = 'renamed' WHERE id = 1;
UPDATE part SET weight = NULL, remark = 'set' WHERE id = 2;
BEGIN;
UPDATE part SET colour = 'undone' WHERE id = 3;
ROLLBACK;
SELECT * FROM part WHERE id IN (1, 2, 3, 2001) ORDER BY id;

-- Most of these keys are stored in no row.
CREATE INDEX ON part (weight);
CREATE UNIQUE INDEX ON part (colour, id);
SET enable_seqscan = off;
SELECT count(*) FROM part WHERE weight = 7;
SELECT id FROM part WHERE weight IS NULL;
UPDATE part SET colour = 'red' WHERE id <= 10;
UPDATE part SET remark = 'touched' WHERE id <= 20;
SELECT count(*), min(id) FROM part WHERE colour = 'grey';
SELECT colour, id FROM part ORDER BY colour DESC, id DESC LIMIT 1;
RESET enable_seqscan;
SELECT mmrel.verify('part');

-- A column that was rolled back leaves its number to one of another type.
BEGIN;
ALTER TABLE part ADD extra text DEFAULT 'undone';
INSERT INTO part (id, extra) VALUES (3000, 'a string');
UPDATE part SET extra = 'another' WHERE id <= 100;
ROLLBACK;
ALTER TABLE part ADD extra bigint DEFAULT 42;
INSERT INTO part (id, extra) VALUES (3000, 43);
SELECT extra, count(*) FROM part GROUP BY extra ORDER BY extra;

BEGIN;
ALTER TABLE part DROP name;
UPDATE part SET extra = 0;
ROLLBACK;
SELECT * FROM part WHERE id = 5;
ALTER TABLE part DROP name, DROP weight;
ALTER TABLE part ADD name text;
UPDATE part SET name = 'again' WHERE id = 4;
INSERT INTO part (id) VALUES (3001);
SELECT * FROM part WHERE id IN (4, 5, 3001) ORDER BY id;

-- These rewrite the table.
ALTER TABLE part ADD serial_no int GENERATED ALWAYS AS IDENTITY UNIQUE;
SELECT count(DISTINCT serial_no) FROM part;
ALTER TABLE part ALTER id TYPE numeric USING id / 2.0, ALTER extra TYPE text;
SELECT id::float8, colour, extra FROM part WHERE id = 2.5;
ALTER TABLE part ALTER remark TYPE int USING length(remark) / (id - 2.5);

-- This one keeps the table and its index as they are.
ALTER TABLE part ALTER colour TYPE varchar;
SET enable_seqscan = off;
SELECT count(*) FROM part WHERE colour = 'red';
RESET enable_seqscan;
SELECT index_name::text, method FROM mmrel.indexes WHERE table_name = 'part'::regclass ORDER BY 1;

-- New constraints are checked against the rows.
ALTER TABLE part ALTER name SET NOT NULL;
ALTER TABLE part ADD CHECK (colour = 'grey');
ALTER TABLE part ALTER colour SET NOT NULL;

SELECT mmrel.verify('part');
DROP TABLE part;
