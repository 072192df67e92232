# Which row locks conflict with each other, and with changes that are in progress.

setup {
  CREATE TABLE t (id int PRIMARY KEY, held text, rank int, n int) USING mmrel;
  CREATE INDEX ON t (rank);
  INSERT INTO t VALUES (1, 'key share'), (2, 'share'), (3, 'no key update'), (4, 'update'),
    (5, 'column changed'), (6, 'indexed column changed'), (7, 'key changed'), (8, 'deleted'),
    (9, 'update, then column changed'), (10, 'key share, then share'), (11, 'nothing');
  CREATE FUNCTION granted(row_id int, mode text) RETURNS boolean LANGUAGE plpgsql AS $$
  BEGIN
    EXECUTE format('SELECT FROM t WHERE id = %s FOR %s NOWAIT', row_id, mode);
    RETURN true;
  EXCEPTION WHEN lock_not_available THEN
    RETURN false;
  END $$;
  CREATE VIEW matrix AS
    SELECT held, granted(id, 'KEY SHARE') AS key_share, granted(id, 'SHARE') AS share,
           granted(id, 'NO KEY UPDATE') AS no_key_update, granted(id, 'UPDATE') AS update
    FROM t ORDER BY id;
}
teardown { DROP TABLE t CASCADE; DROP FUNCTION granted; }

session holder
setup { BEGIN; }
step hold {
  DO $$ BEGIN
    PERFORM FROM t WHERE id IN (1, 10) FOR KEY SHARE;
    PERFORM FROM t WHERE id IN (2, 10) FOR SHARE;
    PERFORM FROM t WHERE id = 3 FOR NO KEY UPDATE;
    PERFORM FROM t WHERE id IN (4, 9) FOR UPDATE;
    UPDATE t SET n = 1 WHERE id IN (5, 9);
    UPDATE t SET rank = 1 WHERE id = 6;
    UPDATE t SET id = 70 WHERE id = 7;
    DELETE FROM t WHERE id = 8;
  END $$;
}
step rollback { ROLLBACK; }

session asker
step ask { TABLE matrix; }

permutation hold ask rollback ask
