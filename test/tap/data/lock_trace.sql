-- Traces the locks that a statement takes on the relations in the schema "s" of another database.
--
-- A prepared transaction holds each of them in ACCESS EXCLUSIVE mode, and is rolled back when the
-- statement comes to wait for it. So the trace has the order of the locks, also of brief ones.
CREATE EXTENSION dblink;

CREATE TABLE traced (oid oid PRIMARY KEY, name text);

CREATE FUNCTION held_locks(backend int) RETURNS text LANGUAGE sql AS $$
  SELECT string_agg(entry, ', ' ORDER BY entry)
  FROM pg_locks LEFT JOIN traced ON oid = relation,
       format('%s %s', coalesce(name, classid::regclass::text, relation::regclass::text), mode) entry
  WHERE pid = backend AND granted AND locktype IN ('relation', 'object')
    AND (name IS NOT NULL OR relation < 16384 OR locktype = 'object')
$$;

-- Moving a relation to where it is changes nothing, and works for every kind.
CREATE FUNCTION block_all() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM traced;
  INSERT INTO traced SELECT * FROM dblink('blocker', $q$
    SELECT oid, relname FROM pg_class WHERE relnamespace = 's'::regnamespace
  $q$) AS relations (oid oid, name text);
  PERFORM dblink_exec('blocker', format(
    'BEGIN; ALTER TABLE s.%I SET TABLESPACE pg_default; PREPARE TRANSACTION %L', name, oid))
  FROM traced WHERE oid::text NOT IN (SELECT gid FROM pg_prepared_xacts);
END $$;

CREATE FUNCTION unblock_all() RETURNS void LANGUAGE sql AS $$
  SELECT dblink_exec('blocker', format('ROLLBACK PREPARED %L', gid)) FROM pg_prepared_xacts
$$;

-- The statement is rolled back, unless it cannot run in a transaction block.
CREATE FUNCTION trace(statement text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  backend int := (SELECT pid FROM dblink('worker', 'SELECT pg_backend_pid()') AS worker (pid int));
  in_block boolean := statement !~ '(INDEX|TABLE|PARTITION \w+) CONCURRENTLY|^VACUUM';
  awaited record;
  outcome text;
BEGIN
  PERFORM block_all();
  IF in_block THEN PERFORM dblink_exec('worker', 'BEGIN'); END IF;
  PERFORM dblink_send_query('worker', statement);
  WHILE dblink_is_busy('worker') = 1 LOOP
    SELECT oid, name, mode INTO awaited FROM pg_locks JOIN traced ON oid = relation
    WHERE pid = backend AND NOT granted;
    IF FOUND THEN
      RETURN NEXT format('waits for %s %s with %s', awaited.name, awaited.mode, held_locks(backend));
      PERFORM dblink_exec('blocker', format('ROLLBACK PREPARED %L', awaited.oid));
    ELSE
      PERFORM pg_sleep(0.001);
    END IF;
  END LOOP;

  outcome := 'succeeds';
  LOOP
    BEGIN
      PERFORM FROM dblink_get_result('worker') AS result (status text);
      EXIT WHEN NOT FOUND;
    EXCEPTION WHEN OTHERS THEN
      outcome := format('fails with %s: %s', SQLSTATE, SQLERRM);
    END;
  END LOOP;
  RETURN NEXT format('%s, and holds %s', outcome, held_locks(backend));
  IF in_block THEN PERFORM dblink_exec('worker', 'ROLLBACK'); END IF;
END $$;
