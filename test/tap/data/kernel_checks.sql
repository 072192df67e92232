-- Compares a function in mmrel's nodes with the server's own, for each combination of some arguments.

-- Makes a table of arguments a1, a2 and so on from these pools, unless there is one. It has all
-- combinations of the edges, or a sample if they are many, and the random values side by side.
CREATE FUNCTION arguments_from(pools text[]) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  made text := 'arguments_' || md5(pools::text);
  columns text;
  edges text;
  randoms text;
BEGIN
  IF to_regclass(made) IS NOT NULL THEN RETURN made; END IF;
  SELECT string_agg(format('p%s.value::%s AS a%1$s', n, (SELECT type FROM pool WHERE pool.name = p.name LIMIT 1)), ', '),
         string_agg(format('(SELECT * FROM pool WHERE name = %L AND kind = 0) p%s', name, n), ', '),
         string_agg(format('(SELECT *, row_number() OVER (PARTITION BY kind ORDER BY random()) AS place'
                           ' FROM pool WHERE name = %L AND kind > 0) p%s%s', name, n,
                           CASE WHEN n > 1 THEN ' USING (kind, place)' END), ' JOIN ')
  INTO columns, edges, randoms FROM unnest(pools) WITH ORDINALITY p (name, n);
  EXECUTE format('CREATE TABLE %I USING mmrel AS SELECT row_number() OVER () AS id, *, NULL::text AS wanted, false AS fails'
                 ' FROM ((SELECT 0 AS kind, %s FROM %s ORDER BY random() LIMIT 600) UNION ALL SELECT kind, %2$s FROM %4$s) rows',
                 made, columns, edges, randoms);
  RETURN made;
END $$;

-- `call` has %1$s, %2$s and so on for the arguments. Gives a line for each difference, and one if no
-- form of the call has a kernel.
CREATE FUNCTION check_call(function name, call text, pools text[], is_test boolean) RETURNS SETOF text
LANGUAGE plpgsql SET plan_cache_mode = force_generic_plan SET mmrel.batch_cost_scale = 0.0001 AS $body$
DECLARE
  arguments text := arguments_from(pools);
  count int := cardinality(pools);
  form text;
  line text;
  has_kernel boolean := false;
BEGIN
  -- PL/pgSQL gives the function one row's values at a time.
  EXECUTE format($code$
    CREATE OR REPLACE FUNCTION pg_temp.outcome(r %I, OUT wanted text, OUT fails boolean) LANGUAGE plpgsql AS $$
    BEGIN
      wanted := format('%%L', %s); fails := false;
    EXCEPTION WHEN OTHERS THEN
      wanted := SQLSTATE || SQLERRM; fails := true;
    END $$;
    UPDATE %1$I r SET (wanted, fails) = (SELECT * FROM pg_temp.outcome(r))$code$,
    arguments, format(call, 'r.a1', 'r.a2', 'r.a3'));

  -- In form 0 all arguments are columns. In form n only the nth is, and the others are parameters.
  FOR varying IN 0..CASE WHEN count > 1 THEN count ELSE 0 END LOOP
    form := format(call, VARIADIC ARRAY(SELECT CASE WHEN varying IN (0, n) THEN 't.a' ELSE 'r.a' END || n
                                        FROM generate_series(1, 3) n));
    EXECUTE format($code$
      CREATE OR REPLACE FUNCTION pg_temp.error_of(r %I) RETURNS text LANGUAGE plpgsql AS $$
      BEGIN
        RETURN (SELECT max(format('%%L', %s)) FROM %1$I t WHERE t.id = r.id);
      EXCEPTION WHEN OTHERS THEN
        RETURN SQLSTATE || SQLERRM;
      END $$$code$, arguments, form);
    -- Each row is a batch of its own, so that no other row can send it to the server.
    line := format($code$
      SELECT format('%%s gives %%s for %%s', %L, got, r) FROM %I r, LATERAL (
        SELECT max(format('%%L', %s)) AS got FROM %2$I t WHERE t.id = r.id AND NOT fails) alone
      WHERE NOT fails AND got IS DISTINCT FROM wanted$code$, form, arguments, form);
    RETURN QUERY EXECUTE line || format($code$
      UNION ALL SELECT format('%%s gives %%s for %%s', %L, pg_temp.error_of(r), r) FROM %I r
      WHERE fails AND pg_temp.error_of(r) <> wanted$code$, form, arguments);

    form := '';
    FOR line IN EXECUTE 'EXPLAIN (VERBOSE, COSTS off) ' || line LOOP form := form || line || E'\n'; END LOOP;
    has_kernel := has_kernel OR (form ~ 'mmrel Aggregate' AND form !~ format('Row by Row: "?%s"?\(', function));
  END LOOP;
  IF NOT has_kernel THEN RETURN NEXT call || ' never ran as a kernel'; END IF;

  -- Whole batches of each kind, as results and as conditions.
  form := format(call, 't.a1', 't.a2', 't.a3');
  RETURN QUERY EXECUTE format($code$
    SELECT format('%%s is wrong in a batch for rows %%s', %L, ids) FROM generate_series(0, 3) k, LATERAL (
      SELECT array_agg(id) FILTER (WHERE format('%%L', %s) <> wanted OR %s) AS ids
      FROM %I t WHERE kind = k AND NOT fails) together
    WHERE ids IS NOT NULL$code$, form, form,
    CASE WHEN is_test THEN format($$CASE WHEN %s THEN wanted <> '''t''' ELSE wanted = '''t''' END$$, form) ELSE 'false' END,
    arguments);
END $body$;
