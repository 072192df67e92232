-- As on heap, VACUUM warns when workers are asked for that a temporary table could have used.
CREATE TEMP TABLE scratch (id int PRIMARY KEY, note text) USING mmrel;
VACUUM (PARALLEL 2) scratch;
CREATE INDEX ON scratch (note);
VACUUM (PARALLEL 2) scratch;
VACUUM (PARALLEL 0) scratch;
VACUUM (PARALLEL 2, INDEX_CLEANUP off) scratch;
VACUUM scratch;
DROP TABLE scratch;
