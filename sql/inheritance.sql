-- Inheritance and partition trees of several levels that mix mmrel and heap tables.
\pset format unaligned
\pset tuples_only on
\set VERBOSITY terse
CREATE TABLE vehicle (id int PRIMARY KEY, name text) USING mmrel;
CREATE TABLE insured (premium int DEFAULT 10) USING heap;
CREATE TABLE car (doors int, UNIQUE (id)) INHERITS (vehicle) USING heap;
CREATE TABLE taxi (licence text, UNIQUE (id)) INHERITS (insured, car) USING mmrel;
INSERT INTO vehicle SELECT i, 'v' || i FROM generate_series(1, 1500, 3) i;
INSERT INTO car SELECT i, 'c' || i, 4 FROM generate_series(2, 1500, 3) i;
INSERT INTO taxi (id, name) SELECT i, 't' || i FROM generate_series(3, 1500, 3) i;
CREATE VIEW digest AS
  SELECT tableoid::regclass::text, count(*), sum(hashtext(v::text)) FROM vehicle v GROUP BY 1 ORDER BY 1;

SET enable_sort = off;
SELECT * FROM vehicle WHERE id > 700 ORDER BY id LIMIT 4;
SELECT min(id), max(id) FROM vehicle;
RESET enable_sort;
SELECT v FROM vehicle v WHERE id <= 3 ORDER BY id FOR UPDATE;
SELECT t::car::vehicle, t::insured FROM taxi t WHERE id = 3;

-- Rows of different tables have equal ctids.
UPDATE vehicle v SET name = other.name FROM vehicle other WHERE other.id = v.id + 1;
UPDATE ONLY vehicle SET id = -id WHERE id < 100;
UPDATE insured SET premium = premium * 2;
DELETE FROM car USING generate_series(1, 1500, 5) n WHERE id = n;
BEGIN;
DECLARE c CURSOR FOR SELECT id FROM vehicle WHERE id IN (200, 204) FOR UPDATE;
MOVE c;
UPDATE vehicle SET name = 'first' WHERE CURRENT OF c RETURNING tableoid::regclass, *;
MOVE c;
DELETE FROM vehicle WHERE CURRENT OF c RETURNING tableoid::regclass, *;
COMMIT;
TABLE digest;

-- Changes of the parent reach every kind of child.
ALTER TABLE vehicle ADD wheels int DEFAULT 4 CHECK (wheels > 0);
UPDATE vehicle SET wheels = 3 WHERE id % 10 = 0;
ALTER TABLE vehicle ADD CHECK (name NOT LIKE 'v%' OR id % 3 <> 0);
BEGIN;
ALTER TABLE vehicle ALTER id TYPE bigint, DROP name;
TRUNCATE car;
ROLLBACK;
ALTER TABLE vehicle ALTER id TYPE numeric;
INSERT INTO taxi (id) VALUES (3);
ALTER TABLE taxi NO INHERIT car;
ALTER TABLE vehicle DROP name;
ALTER TABLE taxi INHERIT vehicle;
SELECT * FROM taxi WHERE id = 30;
ANALYZE vehicle;
SELECT inherited, n_distinct FROM pg_stats WHERE tablename = 'vehicle' AND attname = 'wheels' ORDER BY 1;
TRUNCATE ONLY vehicle;
TABLE digest;
SELECT mmrel.verify('vehicle'), mmrel.verify('taxi');
DROP VIEW digest;
DROP TABLE vehicle, insured, car, taxi;

CREATE TABLE trip (year int, zone int, km int, PRIMARY KEY (year, zone)) PARTITION BY RANGE (year);
CREATE TABLE trip_old PARTITION OF trip FOR VALUES FROM (MINVALUE) TO (10) USING heap;
CREATE TABLE trip_new PARTITION OF trip FOR VALUES FROM (10) TO (20) PARTITION BY LIST (zone);
CREATE TABLE trip_near PARTITION OF trip_new FOR VALUES IN (1, 2) USING mmrel;
CREATE TABLE trip_far PARTITION OF trip_new DEFAULT USING mmrel;
CREATE TABLE trip_other PARTITION OF trip DEFAULT USING mmrel;
CREATE VIEW digest AS
  SELECT tableoid::regclass::text, count(*), sum(hashtext(t::text)) FROM trip t GROUP BY 1 ORDER BY 1;
INSERT INTO trip SELECT y, z, y * z FROM generate_series(1, 29) y, generate_series(1, 40) z;
UPDATE trip SET year = 40 - year, zone = -zone WHERE km % 3 = 0;
UPDATE trip_near SET zone = 77 WHERE year = 10;
UPDATE trip_new SET zone = zone + 100 WHERE year = 10;
TABLE digest;

-- A new partition is checked against the live rows of the default one.
CREATE TABLE trip_next PARTITION OF trip FOR VALUES FROM (20) TO (25) USING mmrel;
BEGIN;
CREATE TABLE trip_next (km int, zone int NOT NULL, year int NOT NULL) USING mmrel;
WITH moved AS (DELETE FROM trip_other WHERE year < 25 RETURNING km, zone, year)
INSERT INTO trip_next TABLE moved;
ALTER TABLE trip ATTACH PARTITION trip_next FOR VALUES FROM (20) TO (25);
COMMIT;
INSERT INTO trip VALUES (20, 1, 0) ON CONFLICT (year, zone) DO UPDATE SET km = trip.km + 1 RETURNING *;

-- A whole subtree leaves and comes back.
BEGIN;
ALTER TABLE trip DETACH PARTITION trip_new;
INSERT INTO trip VALUES (15, 1, 0) RETURNING tableoid::regclass;
ROLLBACK;
ALTER TABLE trip DETACH PARTITION trip_new;
ALTER TABLE trip_new DROP CONSTRAINT trip_new_pkey;
INSERT INTO trip_new VALUES (11, 1, -1);
ALTER TABLE trip ATTACH PARTITION trip_new FOR VALUES FROM (10) TO (20);
DELETE FROM trip_new WHERE km = -1;
ALTER TABLE trip ATTACH PARTITION trip_new FOR VALUES FROM (10) TO (20);

SET plan_cache_mode = force_generic_plan;
PREPARE total (int) AS SELECT sum(km) FROM trip WHERE year = $1 AND zone < 10;
EXECUTE total(5);
EXECUTE total(15);
EXECUTE total(22);
SET enable_partitionwise_join = on;
SET enable_partitionwise_aggregate = on;
SELECT count(*), sum(a.km) FROM trip a JOIN trip b USING (year, zone) WHERE b.km > 100;
CLUSTER trip USING trip_pkey;
VACUUM ANALYZE trip;
TABLE digest;

SELECT mmrel.verify('trip_near'), mmrel.verify('trip_far'), mmrel.verify('trip_next');
DROP VIEW digest;
DROP TABLE trip;
