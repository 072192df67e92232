-- Foreign keys between mmrel tables, and to and from heap tables.
\pset format unaligned
\pset tuples_only on
CREATE TABLE author (id int PRIMARY KEY, name text) USING mmrel;
CREATE TABLE book (
  id int PRIMARY KEY,
  author_id int REFERENCES author ON UPDATE CASCADE ON DELETE CASCADE,
  editor_id int DEFAULT 3 REFERENCES author ON UPDATE SET DEFAULT ON DELETE SET NULL
) USING mmrel;
CREATE INDEX ON book (author_id);
CREATE TABLE review (book_id bigint REFERENCES book ON DELETE CASCADE, stars int) USING heap;
INSERT INTO author VALUES (1, 'Ann'), (2, 'Bo'), (3, 'Cy');
INSERT INTO book VALUES (10, 1, 2), (11, 1, NULL), (12, 2, 1);
INSERT INTO review VALUES (10, 5), (12, 3);

INSERT INTO book VALUES (13, 9, NULL);
UPDATE book SET author_id = 9 WHERE id = 10;
INSERT INTO review VALUES (99, 1);
UPDATE book SET id = 20 WHERE id = 10;

UPDATE author SET name = 'Anne' WHERE id = 1;
UPDATE author SET id = 7 WHERE id = 1;
SELECT * FROM book ORDER BY id;
DELETE FROM author WHERE id = 2;
SELECT * FROM book ORDER BY id;
SELECT * FROM review;

-- The check of an inserted row is skipped once that version is dead, so the update must be checked
-- in its place, though it leaves the key alone. That depends on the old version's xmin.
CREATE TABLE loan (id int, book_id int REFERENCES book DEFERRABLE INITIALLY DEFERRED) USING mmrel;
BEGIN;
INSERT INTO loan VALUES (1, 404);
UPDATE loan SET id = 2;
COMMIT;

-- A violation that is mended, deleted or rolled back before commit is none.
BEGIN;
INSERT INTO loan VALUES (1, 404), (2, 405), (3, 14);
UPDATE loan SET book_id = 11 WHERE id = 1;
DELETE FROM loan WHERE id = 2;
INSERT INTO book VALUES (14, 3, NULL);
SAVEPOINT s;
UPDATE loan SET book_id = 406;
ROLLBACK TO s;
COMMIT;
SELECT * FROM loan ORDER BY id;

-- A mend that is rolled back mends nothing.
BEGIN;
INSERT INTO loan VALUES (4, 404);
SAVEPOINT s;
UPDATE loan SET book_id = 11 WHERE id = 4;
ROLLBACK TO s;
COMMIT;

-- A referenced key may vanish for a while.
BEGIN;
DELETE FROM book WHERE id = 14;
INSERT INTO book VALUES (14, 7, NULL);
COMMIT;
DELETE FROM book WHERE id = 14;

-- A cascade through the table that is being changed.
CREATE TABLE node (id int PRIMARY KEY, up int REFERENCES node ON DELETE CASCADE ON UPDATE CASCADE)
  USING mmrel;
INSERT INTO node SELECT i, nullif(i / 2, 0) FROM generate_series(1, 255) i;
UPDATE node SET id = id + 1000;
SELECT count(*), min(up), max(up) FROM node;
DELETE FROM node WHERE id = 1002;
SELECT count(*) FROM node;

-- A constraint added later checks the rows, here against a two-column key of a heap table.
CREATE TABLE shelf (room text, place int, PRIMARY KEY (room, place)) USING heap;
CREATE TABLE stock (room text, place int) USING mmrel;
INSERT INTO shelf VALUES ('east', 1);
INSERT INTO stock VALUES ('east', 1), ('west', 1);
ALTER TABLE stock ADD FOREIGN KEY (room, place) REFERENCES shelf;
UPDATE stock SET room = NULL WHERE room = 'west';
ALTER TABLE stock ADD FOREIGN KEY (room, place) REFERENCES shelf ON UPDATE CASCADE;
UPDATE shelf SET room = 'north';
SELECT * FROM stock ORDER BY room;

SELECT mmrel.verify('author'), mmrel.verify('book'), mmrel.verify('loan'), mmrel.verify('node');
DROP TABLE author, book, review, loan, node, shelf, stock;
