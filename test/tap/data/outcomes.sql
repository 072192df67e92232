-- Runs a query on each twin and under several settings, and compares the outcomes.

-- A digest of the rows or the error's code, and the plan. Settings and changes last only for the call.
CREATE FUNCTION public.outcome(query text, settings text[], OUT answer text, OUT plan text)
LANGUAGE plpgsql AS $$
DECLARE
  line text;
BEGIN
  PERFORM set_config(split_part(setting, '=', 1), split_part(setting, '=', 2), true)
  FROM unnest(settings) setting;
  query := format('WITH q AS %s (%s) SELECT count(*) || '' rows '' || coalesce(sum(hashtext(q::text)), 0) FROM q',
                  CASE WHEN query LIKE 'SELECT%' THEN 'MATERIALIZED' END, query);
  FOR line IN EXECUTE 'EXPLAIN (COSTS off) ' || query LOOP
    plan := concat(plan, line, E'\n');
  END LOOP;
  EXECUTE query INTO answer;
  RAISE SQLSTATE 'U0001';
EXCEPTION
  WHEN SQLSTATE 'U0001' THEN NULL;
  WHEN numeric_value_out_of_range OR foreign_key_violation THEN answer := SQLSTATE;
END $$;

-- Gives a line for each of mmrel's nodes that was used, and a report of each wrong answer.
CREATE FUNCTION public.compare(query text, forcing text[]) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  wanted text := (public.outcome(query, '{search_path=on_heap}')).answer;
  stock text[] := ARRAY(SELECT name || '=off' FROM pg_settings WHERE name LIKE 'mmrel.enable%');
  settings text;
  got record;
BEGIN
  FOREACH settings IN ARRAY ARRAY[stock::text, '{}', forcing::text] LOOP
    got := public.outcome(query, '{search_path=in_memory}' || settings::text[]);
    RETURN QUERY SELECT 'used ' || node[1]
      FROM regexp_matches(got.plan, '(?:mmrel|Join Type:|Partial Mode:) ([\w ]+)', 'g') node;
    IF got.answer <> wanted THEN
      RETURN NEXT format(E'%s, not %s, under %s:\n%s\n%s', got.answer, wanted, settings, query, got.plan);
    END IF;
  END LOOP;
END $$;
