# A trigger's OLD and NEW stay the versions of its own update while other sessions change the row.

setup {
  CREATE TABLE t (id int PRIMARY KEY, n int) USING mmrel;
  INSERT INTO t VALUES (1, 0);
  CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN
    IF current_setting('application_name') LIKE '%second' THEN
      RAISE NOTICE '%: % -> %', TG_WHEN, OLD, NEW;
    END IF;
    RETURN NEW;
  END $$;
  CREATE CONSTRAINT TRIGGER at_commit AFTER UPDATE ON t INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION announce();
}
teardown { DROP TABLE t; DROP FUNCTION announce; }

session first
step begin { BEGIN; }
step update { UPDATE t SET n = n + 1; }
step move { UPDATE t SET id = 2, n = n + 1; }
step commit { COMMIT; }
step rollback { ROLLBACK; }

session second
step add_before_trigger {
  CREATE TRIGGER early BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION announce();
}
step add { UPDATE t SET n = n + 100; }

permutation begin update add commit
permutation begin move add commit
permutation begin update update add rollback
permutation add_before_trigger begin update add commit
permutation add_before_trigger begin move add commit
