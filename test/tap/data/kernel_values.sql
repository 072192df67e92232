-- Arguments for the kernels: pools of values, each with its edges and with three kinds of random value.
-- A pool is named for its type, or for the part that it plays.

CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE TABLE pool (name text, type text, kind int, value text) USING heap;

-- The recipes are expressions that give a new value each time.
CREATE FUNCTION fill(name text, type text, edges text[], VARIADIC recipes text[] DEFAULT '{}')
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pool SELECT name, type, 0, unnest(edges || NULL::text);
  FOR kind IN 1..3 LOOP
    EXECUTE format('INSERT INTO pool SELECT $1, $2, $3, (%s)::%s::text FROM generate_series(1, 40)',
                   coalesce(recipes[kind], recipes[1], 'any_of($4)'), type)
      USING name, type, kind, edges;
  END LOOP;
END $$;

CREATE FUNCTION any_of(choices text[]) RETURNS text LANGUAGE sql
  RETURN choices[1 + floor(random() * cardinality(choices))];
CREATE FUNCTION up_to(bound float8) RETURNS float8 LANGUAGE sql RETURN (2 * random() - 1) * bound;
CREATE FUNCTION words(letters text[], most int) RETURNS text LANGUAGE sql
  RETURN (SELECT coalesce(string_agg(any_of(letters), ''), '') FROM generate_series(1, (random() * most)::int));

-- Moments at which some zone's offset changed: an hour, half an hour, at midnight, and by a whole day.
CREATE FUNCTION near_change() RETURNS timestamptz LANGUAGE sql
  RETURN any_of('{2024-03-10 07:00+00, 2024-11-03 06:00+00, 2024-04-06 15:00+00, 2024-10-05 15:30+00,
                  2018-11-04 03:00+00, 2018-02-18 02:00+00, 2011-12-30 10:00+00, 2009-11-01 06:00+00,
                  1883-11-18 17:00+00}')::timestamptz
         + any_of('{0, 0, 0, 1 day, -1 day, 1 month, -1 month}')::interval + up_to(12)::int * interval '15 minutes';

SELECT setseed(0.17);
SET TimeZone = 'UTC';

SELECT fill('boolean', 'boolean', '{t, f}');
SELECT fill('"char"', '"char"', '{a, b, "", "\\351"}');
SELECT fill('oid', 'oid', '{0, 1, 2147483648, 4294967295}');
SELECT fill('anyenum', 'mood', '{sad, fine, glad}');
SELECT fill('smallint', 'smallint', '{-32768, -32767, -2, -1, 0, 1, 2, 181, 182, 32767}', 'up_to(9)', 'up_to(30000)');
SELECT fill('integer', 'integer', '{-2147483648, -2147483647, -32769, -3, -1, 0, 1, 2, 3, 46341, 16777217, 2147483647}',
            'up_to(9)', 'up_to(3000)', 'up_to(2e9)');
SELECT fill('bigint', 'bigint',
            '{-9223372036854775808, -9223372036854775807, -2147483649, -1, 0, 1, 7, 4294967296, 3037000500,
              9007199254740993, 9223372036854775807}', 'up_to(9)', 'up_to(5e9)', 'up_to(9e18)');
SELECT fill('money', 'money', '{-1, 0, 1.5, 92233720368547758.07}');
SELECT fill('real', 'real', '{NaN, Infinity, -Infinity, 0, -0, 0.1, -2.5, 1.5, 1e-45, 1e-30, 3e38, 2147483648, -2147483648}',
            'up_to(9)', 'up_to(1e10)', 'up_to(1) * 10 ^ up_to(35)');
SELECT fill('double precision', 'float8',
            '{NaN, Infinity, -Infinity, 0, -0, 0.1, -2.5, 0.5, 3, 5e-324, 1e-200, 1e308, 32767.5, 2147483647.5, 9223372036854775808}',
            'round(up_to(9))', 'up_to(1e10)', 'up_to(1) * 10 ^ up_to(300)');
SELECT fill('numeric', 'numeric',
            ARRAY['NaN', 'Infinity', '-Infinity', '0', '0.000', '1', '1.00', '-1.5', '2.5', '0.00001', '-0.005', '10000',
                  '9999.9999', '1e-18', '1e-19', '999999999999999999', '9.3e18', '2147483647.5', '-922337203685477.5807',
                  '0.33333333333333333333', '1e37', '1e300', '0.00001' || repeat('0', 70)],
            'round(up_to(2000)::numeric, 2)', 'round(up_to(10 ^ (random() * 8))::numeric, (random() * 6)::int)',
            'round((up_to(1) * 10 ^ up_to(12))::numeric * 1.0000000000000000001, (random() * 24)::int)');
SELECT fill('scale', 'integer', '{-3, -1, 0, 1, 2, 3, 5, 17, 18, 19, 2147483647}');
SELECT fill('modifier', 'integer', ARRAY[-1, 4 + (3 << 16) + 2, 4 + (12 << 16) + 2, 4 + (5 << 16), 4 + (30 << 16) + 10,
                                         4 + (2 << 16) + 5, 4 + (4 << 16) + 2046]::text[]);

SELECT fill('text', 'text',
            ARRAY['', ' ', 'a', 'A', 'a ', ' ab', 'I', 'i', 'ı', 'é', 'seven c', 'eight ch', 'Eight ch', 'co-op', 'coop',
                  'ch', 'a,b,,c', '日本語 text', repeat('ab', 70), repeat('long ', 600)],
            $$words('{a, b, A, ",", " "}', 3)$$, $$words('{a, b, B, I, z, 0, 9, " ", -, ",", ab, _, %}', 40)$$,
            $$words('{a, é, É, ß, 語, b, I, ",", " ", 😀}', 12)$$);
INSERT INTO pool SELECT 'character', 'bpchar', kind, value FROM pool WHERE name = 'text';
INSERT INTO pool SELECT 'character varying', 'varchar', kind, value FROM pool WHERE name = 'text';
SELECT fill('pattern', 'text',
            ARRAY['', '%', '_', '%%', 'a', 'a%', '%a', '%A%', 'a_', '%_b%', '_%_', '%ab%ab', 'e%t c_', '\%', 'a\', '%\', '\a%',
                  '%é', '_本%', '%i%', '%' || repeat('ab', 30) || '%', '%long %'],
            $$words('{a, b, A, %, %, _}', 4)$$, $$'%' || words('{a, b, B, " ", ab, %, _, "\\_", "\\%"}', 4) || '%'$$,
            $$words('{a, é, 語, %, %, _, _}', 5)$$);
SELECT fill('cstring', 'text',
            '{"", 0, -0, 7, +7, " 7", "7 ", -32768, 32768, 2147483647, 2147483648, -9223372036854775808, 9223372036854775808,
              1.50, -0.0, .5, 5., ., -, 1.2.3, 1e3, 0x10, 1_000, 000123, 123456789012345678, 1234567890123456789, NaN,
              true, false, t, TRUE, truer}', 'up_to(99999)::int', 'round(up_to(9999)::numeric, 3)');
SELECT fill('bytea', 'bytea', '{"", "\\x00", "\\x0000", "\\xff", "\\x7f", "\\x0102030405060708", "\\x010203040506070809"}',
            $$decode(words('{00, 01, ff}', 20), 'hex')$$);
SELECT fill('uuid', 'uuid', '{00000000000000000000000000000000, ffffffffffffffffffffffffffffffff,
                              00000000000000008000000000000000, 00000000000000000000000000000080}', 'md5(random()::text)');

SELECT fill('date', 'date', '{infinity, -infinity, 2000-01-01, 1999-12-31, 2024-02-29, 2024-01-31, 2021-01-03, 0001-01-01,
                              0002-01-01, 0001-12-31 BC, 9998-12-31, 294277-01-01, 5874897-12-31}',
            $$date '2020-01-01' + up_to(3000)::int$$, 'near_change()', $$date '5000-01-01' + up_to(1.8e6)::int$$);
SELECT fill('timestamp without time zone', 'timestamp',
            '{infinity, -infinity, 2000-01-01, 1999-12-31 23:59:59.999999, 2000-01-01 00:00:00.000001, 2024-01-31 12:00,
              2024-03-10 02:30, 2024-11-03 01:30, 2018-11-04, 2021-01-03 10:11:12.131415, 0001-01-01, 0002-01-01,
              4713-01-01 BC, 9998-12-31 23:00, 294276-12-31 23:59:59}',
            $$timestamp '2020-01-01' + up_to(3000) * interval '1 day'$$,
            $$near_change() + any_of('{-5h, -4h, -3h, -2h, 10h, 11h, -10h, 14h}')::interval$$,
            $$timestamp '5000-01-01' + up_to(1.8e6) * interval '1 day'$$);
INSERT INTO pool SELECT 'timestamp with time zone', 'timestamptz', kind,
                        CASE WHEN kind = 2 THEN near_change() ELSE value::timestamptz END
FROM pool WHERE name = 'timestamp without time zone';
SELECT fill('time without time zone', 'time', '{00:00, 12:00:00.5, 24:00}');
SELECT fill('interval', 'interval',
            '{0, 1 day, 24 hours, -1 day, 1 month, 30 days, -13 months, 1 year 2 mons -3 days 04:05:06.7, 15 minutes, 1 microsecond,
              -90 minutes, 9000 years, 178000000 years, 2147483647 days, 2562047788 hours}',
            $$up_to(40)::int * any_of('{1 day, 1 month, 1 hour}')::interval$$, $$any_of('{1 day, -1 day, 1 month, -1 month, 7 days}')$$,
            $$make_interval(0, up_to(500)::int, 0, up_to(9000)::int, 0, 0, up_to(1e7))$$);
SELECT fill('unit', 'text', '{microseconds, second, Minute, hour, day, week, month, MON, quarter, year, decade, dow, isodow, doy,
                              isoyear, epoch, timezone, julian, nonsense}');
SELECT fill('zone', 'text', '{UTC, utc, America/New_York, america/sao_paulo, Australia/Lord_Howe, Pacific/Apia, Asia/Kolkata,
                              Etc/GMT+5, EST, MSK, CET, +03, Nowhere/Land}');
SELECT fill('format', 'text', '{YYYY-MM, YYYY-MM-DD, "YYYY/MM/DD HH24:MI:SS", IYYY-IW, "Q.YYYY", DD, DDD, MMDD, SSSS, "", YYYYTH,
                                FMMM, "Y,YYY", "YYYY,MM", HH24MI, yyyy, Mon}');

SELECT fill('jsonb', 'jsonb',
            ARRAY['null', 'true', '1', '-1.50', '2147483648', '1e30', '"a"', '[]', '{}', '["a", 1, null, {"a": 2}, [3]]', '{"a": null}',
                  '{"a": 1}', '{"a": 1.0}', '{"a": -0.05, "b": false}', '{"a": "é", "bb": {"a": [1]}, "": true}', '{"bb": {}}',
                  '{"a": {"bb": 1, "a": "x"}, "b": 12345678901234567890.5}', '{"a": {"bb": 1.00}}',
                  (SELECT jsonb_object_agg('k' || n, CASE WHEN n % 2 = 0 THEN to_jsonb(n) ELSE to_jsonb('v' || n) END)::text
                   FROM generate_series(1, 70) n),
                  (SELECT jsonb_agg(md5(n::text))::text FROM generate_series(1, 200) n)],
            $$jsonb_build_object(any_of('{a, b}'), up_to(2)::int, any_of('{bb, a}'), words('{x, y}', 2))$$,
            $$to_jsonb(round(up_to(1e5)::numeric, any_of('{0, 0, 2}')::int))$$);
SELECT fill('key', 'text', '{a, b, bb, "", é, k1, k33, k40, k70, c4ca4238a0b923820dcc509a6f75849b, missing}');
SELECT fill('text[]', 'text[]', ARRAY['{}', '{a}', '{a,bb}', '{bb,a}', '{bb,a,0}', '{3,a}', '{a,NULL}', '{A}', '{{a},{b}}', '{k64}',
                                      '[0:1]={"é",a}', '{"a longer string",a}'],
            $$string_to_array(words('{a, b, ",", ","}', 9), ',')$$);
SELECT fill('integer[]', 'int[]', ARRAY['{}', '{1}', '{1,2}', '{2,1,1}', '{-1}', '{1,NULL}', '{{1},{2}}'],
            $$ARRAY(SELECT up_to(3)::int FROM generate_series(1, (random() * 5)::int))$$);
INSERT INTO pool SELECT 'bigint[]', 'bigint[]', kind, value FROM pool WHERE name = 'integer[]';
