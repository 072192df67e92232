-- Every kind of column: passed by value, fixed-length, variable-length, and null.
\pset format unaligned
\pset tuples_only on
CREATE TYPE mood AS ENUM ('low', 'high');
CREATE TYPE pair AS (n int, s text);
CREATE DOMAIN positive AS int CHECK (VALUE > 0);

-- Narrow and wide columns alternate, so that each meets an awkward alignment.
CREATE TABLE on_heap (
  id int, c_bool bool, c_int8 int8, c_char "char", c_float8 float8, c_int2 int2, c_uuid uuid,
  c_float4 float4, c_money money, c_macaddr macaddr, c_interval interval, c_tid tid,
  c_timetz timetz, c_name name, c_date date, c_time time, c_timestamp timestamp,
  c_timestamptz timestamptz, c_oid oid, c_lsn pg_lsn, c_xid8 xid8, c_macaddr8 macaddr8,
  c_point point, c_box box, c_circle circle, c_line line, c_polygon polygon, c_path path,
  c_numeric numeric, c_text text, c_varchar varchar(10), c_bpchar char(5), c_bytea bytea,
  c_bit bit(3), c_varbit varbit, c_inet inet, c_cidr cidr, c_json json, c_jsonb jsonb,
  c_jsonpath jsonpath, c_tsvector tsvector, c_tsquery tsquery, c_ints int[], c_floats float8[],
  c_texts text[], c_range numrange, c_multirange int4multirange, c_mood mood, c_pair pair,
  c_pairs pair[], c_positive positive, c_int2vector int2vector, c_oidvector oidvector
) USING heap;
INSERT INTO on_heap VALUES
  (1, true, 9223372036854775807, 'z', 1.5e300, 32767, 'ffffffff-ffff-ffff-ffff-ffffffffffff',
   'Infinity', 12.34, '08:00:2b:01:02:03', '1 year 2 days 3 seconds', '(7,8)',
   '23:59:59+14', repeat('n', 63), 'infinity', '24:00', '2024-02-29 12:00:00.123456',
   '2024-02-29 12:00+05', 4294967295, 'FFFFFFFF/FFFFFFFF', '123456789012', '08:00:2b:01:02:03:04:05',
   '(1,2)', '(3,4),(1,2)', '<(1,2),3>', '{1,2,3}', '((0,0),(1,1),(2,0))', '[(0,0),(1,1)]',
   1e100 + 0.001, repeat('long ', 100), 'ten chars.', 'ab', '\x00ff00',
   '101', '1100110011', '2001:db8::1/64', '10.0.0.0/8', '{"a":  1}', '{"a": [1, null]}',
   '$.a[*] ? (@ > 1)', 'a:1 fat:2', 'fat & !rat', '[0:1][2:3]={{1,NULL},{3,4}}', '{1.5,NaN}',
   '{"",NULL,x}', '[1.5,)', '{[1,3),[5,7)}', 'high', (1, 'one'),
   ARRAY[(2, NULL)::pair], 7, '1 2 3', '4 5'),
  (2, false, -9223372036854775808, '', '-0', -32768, '00000000-0000-0000-0000-000000000000',
   'NaN', -0.01, '00:00:00:00:00:00', '0', '(0,0)',
   '00:00-12', '', '-infinity', '00:00', '-infinity',
   'infinity', 0, '0/0', '0', '00:00:00:00:00:00:00:00',
   '(0,0)', '(0,0),(0,0)', '<(0,0),0>', '{0,1,0}', '((0,0))', '((0,0))',
   'NaN', '', '', '', '',
   '000', '', '0.0.0.0', '::/0', 'null', '[]',
   '$', '', 'a', '{}', '{}',
   '{}', 'empty', '{}', 'low', (NULL, NULL),
   '{}', 1, '', '');
INSERT INTO on_heap (id) VALUES (3);

CREATE TABLE in_memory (LIKE on_heap) USING mmrel;
INSERT INTO in_memory SELECT * FROM on_heap;
CREATE VIEW comparison AS
  SELECT count(*) AS n_rows, bool_and(m::text IS NOT DISTINCT FROM h::text) AS same
  FROM in_memory m FULL JOIN on_heap h USING (id);
TABLE comparison;

-- Each column in turn takes the next row's value, so it goes from full to empty to null.
CREATE PROCEDURE rotate(target regclass) LANGUAGE plpgsql AS $$
DECLARE
  col name;
BEGIN
  FOR col IN SELECT attname FROM pg_attribute WHERE attrelid = target AND attnum > 1 LOOP
    EXECUTE format('UPDATE %1$s t SET %2$I = s.%2$I FROM %1$s s WHERE s.id = t.id %% 3 + 1',
                   target, col);
  END LOOP;
END $$;
CALL rotate('on_heap');
CALL rotate('in_memory');
TABLE comparison;
SELECT id, c_int8, c_bytea, c_ints, c_pair, length(c_text) FROM in_memory ORDER BY id;
BEGIN;
CALL rotate('in_memory');
TABLE comparison;
ROLLBACK;
TABLE comparison;

-- PL/pgSQL hands arrays and records over in an expanded form that must be flattened.
DO $$
DECLARE
  ints int[] := '{}';
  one pair;
BEGIN
  FOR i IN 1..5 LOOP ints[i] := i * i; END LOOP;
  one.s := 'expanded';
  INSERT INTO in_memory (id, c_ints, c_pair) VALUES (4, ints, one);
END $$;
SELECT c_ints, c_pair FROM in_memory WHERE id = 4;

-- Strings of every length around the limits of short headers and of fields kept in the slot.
CREATE TABLE string (n int, s text, after int) USING mmrel;
INSERT INTO string SELECT n, repeat('s', n), -n FROM generate_series(0, 300) n;
UPDATE string SET s = repeat('t', 300 - n);
SELECT count(*) FROM string WHERE s = repeat('t', 300 - n) AND after = -n;

CREATE TABLE no_columns () USING mmrel;
INSERT INTO no_columns SELECT FROM generate_series(1, 3000);
SELECT count(*) FROM no_columns;

SELECT mmrel.verify('in_memory'), mmrel.verify('string'), mmrel.verify('no_columns');
DROP VIEW comparison;
DROP TABLE on_heap, in_memory, string, no_columns;
DROP PROCEDURE rotate;
DROP TYPE mood, pair, positive;
