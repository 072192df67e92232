-- Strings are coded against pivots, and short ones leave room in the prefix for the next column.
-- Whatever the pivots are, an index must give what a plain filter and a sort give.
\pset format unaligned
\pset tuples_only on
SET jit = off;
SELECT setseed(0.5);

CREATE TABLE source AS
SELECT n AS id,
       CASE WHEN n % 23 > 0 THEN
         (ARRAY['', 'a', 'customer-', 'customer-0000', repeat('x', 130)])[1 + n % 5] ||
         left(translate(md5(random()::text), '0123456789abcdef', '0000aaaaBB  zzéé'), n % 9)
       END AS s,
       (ARRAY[-2147483648, -1, 0, 1, 2147483647, NULL])[1 + n % 6] AS i,
       (ARRAY[NULL, '', 'b', 'bb', 'beyond the prefix'])[1 + n % 7] AS t,
       round((random() * 20 - 10)::numeric, n % 3) * 10 ^ (n % 4 * 9)::numeric AS x
FROM generate_series(1, 700) n;

-- The index gets its pivots from the first rows that are inserted, or from a build.
CREATE FUNCTION disagreements(string_type text, key text) RETURNS SETOF text LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off AS $$
DECLARE
  columns text[] := ARRAY(SELECT left(c, 1) FROM regexp_split_to_table(key, ', ') c);
  first int;
  probe record;
  condition text;
  same boolean;
BEGIN
  FOREACH first IN ARRAY '{0,3,4,5}'::int[] LOOP
    EXECUTE format('CREATE TABLE keyed (id int, s %1$s, i int, t %1$s, x numeric) USING mmrel',
                   string_type);
    IF first = 0 THEN INSERT INTO keyed SELECT * FROM source; END IF;
    EXECUTE format('CREATE INDEX ON keyed (%s)', key);
    PERFORM FROM keyed WHERE s = 'looked for before there is a pivot';
    IF first > 0 THEN INSERT INTO keyed SELECT * FROM source ORDER BY id <> first, id; END IF;

    FOR probe IN SELECT to_jsonb(source) AS row, id FROM source WHERE id % 97 = first LOOP
      FOR depth IN 1..cardinality(columns) LOOP
        SELECT string_agg(CASE WHEN probe.row ->> c IS NULL THEN format('%I IS NULL', c)
                          ELSE format('%I %s %L', c,
                                      CASE WHEN place < depth THEN '='
                                      ELSE ('{<,<=,=,>=,>}'::text[])[1 + probe.id % 5] END,
                                      probe.row ->> c) END, ' AND ')
        INTO condition FROM unnest(columns[:depth]) WITH ORDINALITY listed (c, place);
        EXECUTE format('SELECT (SELECT array_agg(id ORDER BY id) FROM keyed WHERE %1$s)
                        IS NOT DISTINCT FROM
                        (SELECT array_agg(id ORDER BY id) FILTER (WHERE %1$s) FROM keyed)', condition)
        INTO same;
        IF NOT same THEN RETURN NEXT condition; END IF;
      END LOOP;
    END LOOP;

    EXECUTE format('SELECT ARRAY(SELECT (%1$s) FROM keyed ORDER BY %2$s) =
                           ARRAY(SELECT (%1$s) FROM (TABLE keyed ORDER BY id) k ORDER BY %2$s)',
                   array_to_string(columns, ', '), key) INTO same;
    IF NOT same THEN RETURN NEXT 'out of order'; END IF;
    PERFORM mmrel.verify('keyed');
    DROP TABLE keyed;
  END LOOP;
END $$;

SELECT coalesce(min(collname), 'POSIX') AS linguistic FROM pg_collation
WHERE collname IN ('en-x-icu', 'en_US.utf8') AND getdatabaseencoding() = 'UTF8' \gset
SELECT type, key, disagreements(type, key)
FROM unnest(ARRAY['text COLLATE "C"', 'bpchar COLLATE "C"', 'name',
                  format('text COLLATE %I', :'linguistic')]) type,
     unnest(ARRAY['s, i', 's DESC NULLS LAST, t NULLS FIRST, i DESC', 'i, s DESC', 't, s']) key;
SELECT key, disagreements('text', key) FROM unnest(ARRAY['x', 'x DESC, i', 'i, x']) key;

DROP TABLE source;
DROP FUNCTION disagreements;
