-- Gets and puts by random key. The programs in bench/peers do the same.

CREATE PROCEDURE get_values(gets int, state bigint, keys int, INOUT total bigint = 0)
LANGUAGE plpgsql AS $$
DECLARE
  key int;
  got bigint;
BEGIN
  FOR n IN 1..gets LOOP
    state := state * 48271 % 2147483647;
    key := state % keys + 1;
    SELECT value INTO got FROM key_value WHERE id = key;
    total := total + got;
  END LOOP;
END $$;

-- Each put is a transaction.
CREATE PROCEDURE put_values(puts int, state bigint, keys int) LANGUAGE plpgsql AS $$
DECLARE
  key int;
BEGIN
  FOR n IN 1..puts LOOP
    state := state * 48271 % 2147483647;
    key := state % keys + 1;
    UPDATE key_value SET value = n WHERE id = key;
    COMMIT;
  END LOOP;
END $$;
