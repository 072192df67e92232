# Two upserts both find their key free. The one that reaches the index second withdraws its row.
#
# Indexes are filled in the order of their creation, so the gate holds a session between storing
# its row and entering the key.

setup {
  CREATE FUNCTION gate(id int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS $$
  BEGIN
    IF current_setting('application_name') LIKE '%loser' THEN
      PERFORM pg_advisory_xact_lock_shared(1);
    END IF;
    RETURN id;
  END $$;
  CREATE TABLE t (id int, who text) USING mmrel;
  CREATE INDEX ON t (gate(id));
  CREATE UNIQUE INDEX ON t (id);
}
teardown { SELECT mmrel.verify('t'); DROP TABLE t; DROP FUNCTION gate; }

session keeper
step close { BEGIN; DO 'BEGIN PERFORM pg_advisory_xact_lock(1); END'; }
step open { COMMIT; }
step read { TABLE t; }

session loser
step upsert {
  INSERT INTO t VALUES (1, 'loser') ON CONFLICT (id) DO UPDATE SET who = t.who || ', then loser';
}
step try { INSERT INTO t VALUES (1, 'loser') ON CONFLICT (id) DO NOTHING; }

session winner
step insert { INSERT INTO t VALUES (1, 'winner') ON CONFLICT (id) DO NOTHING; }

permutation close upsert insert open read
permutation close try insert open read
