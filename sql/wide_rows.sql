-- Tables with the most columns that PostgreSQL allows.
\pset format unaligned
\pset tuples_only on
CREATE PROCEDURE create_wide(name text, type text) LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('CREATE TABLE %I (%s) USING mmrel', name,
                 (SELECT string_agg(format('c%s %s', i, type), ', ') FROM generate_series(1, 1600) i));
END $$;
CREATE FUNCTION filled(wide anyelement) RETURNS bigint LANGUAGE sql AS
  $$ SELECT count(value) FROM json_each_text(to_json(wide)) $$;

CALL create_wide('numbers', 'int');
SELECT string_agg(format('r * 10000 + %s', i), ', ') AS all_values FROM generate_series(1, 1600) i \gset
INSERT INTO numbers SELECT :all_values FROM generate_series(1, 50) r;
INSERT INTO numbers (c1, c1600) VALUES (1, 1600);
SELECT count(*), sum(c1), sum(c800), sum(c1600), sum(filled(numbers)) FROM numbers;

CREATE UNIQUE INDEX ON numbers (c1600, c1);
UPDATE numbers SET c2 = NULL, c1599 = -1;
UPDATE numbers SET c1600 = -c1600 WHERE c1 < 20000;
SELECT c1, c2, c3, c1599, c1600, filled(numbers) FROM numbers WHERE c1600 < 0 ORDER BY c1600;

CALL create_wide('strings', 'text');
SELECT string_agg(quote_literal(i), ', ') AS all_values FROM generate_series(1, 1600) i \gset
INSERT INTO strings SELECT :all_values FROM generate_series(1, 20);
UPDATE strings SET c1 = NULL, c801 = c800 || c802;
SELECT c1, c801, c1600, filled(strings), count(*) FROM strings GROUP BY 1, 2, 3, 4;

-- A fixed slot for all these columns would be larger than a partition, yet heap takes sparse rows.
CALL create_wide('names', 'name');
INSERT INTO names (c1, c900, c1600) VALUES ('first', 'middle', 'last');
UPDATE names SET c2 = c900, c900 = NULL;
SELECT c1, c2, c900, c1600, filled(names) FROM names;

SELECT mmrel.verify('numbers'), mmrel.verify('strings'), mmrel.verify('names');
DROP TABLE numbers, strings, names;
DROP ROUTINE create_wide, filled;
