-- A ttree compares fixed-width prefixes before it compares keys. For each type, the prefix must
-- agree with the operator class, most of all at the extremes and when the two sides differ in type.
\pset format unaligned
\pset tuples_only on
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SET jit = off;

-- Indexes the keys in both directions, half by a build and half by inserts, and tries each probe
-- with each operator. Returns the conditions on which the index and a plain filter disagree.
CREATE FUNCTION disagreements(type text, keys text[], probe_type text = NULL, probes text[] = NULL)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  direction text;
  condition text;
  plan text;
  got int[];
  wanted int[];
BEGIN
  FOREACH direction IN ARRAY '{ASC,DESC}'::text[] LOOP
    EXECUTE format('CREATE TABLE t (id serial, k %s) USING mmrel', type);
    EXECUTE format('INSERT INTO t (k) SELECT k::%1$s FROM unnest($1) k;
                    CREATE INDEX by_k ON t (k %2$s);
                    INSERT INTO t (k) SELECT k::%1$s FROM unnest($1) k', type, direction)
      USING keys || NULL::text;
    FOR condition IN
      SELECT format('k %s %L::%s', op, probe, coalesce(probe_type, type))
      FROM unnest(coalesce(probes, keys)) probe, unnest('{<,<=,=,>=,>}'::text[]) op
    LOOP
      EXECUTE 'EXPLAIN (FORMAT JSON) SELECT id FROM t WHERE ' || condition INTO plan;
      EXECUTE 'SELECT array_agg(id ORDER BY id) FROM t WHERE ' || condition INTO got;
      EXECUTE format('SELECT array_agg(id ORDER BY id) FILTER (WHERE %s) FROM t', condition) INTO wanted;
      IF plan !~ 'Index Cond' THEN RETURN NEXT 'index unused: ' || condition; END IF;
      IF got IS DISTINCT FROM wanted THEN RETURN NEXT direction || ': ' || condition; END IF;
    END LOOP;
    IF EXISTS (SELECT FROM (SELECT k, lag(k) OVER (ORDER BY k) FROM t) pairs WHERE lag > k) THEN
      RETURN NEXT direction || ': out of order';
    END IF;
    PERFORM mmrel.verify('t');
    DROP TABLE t;
  END LOOP;
END $$;

\set int2s '{-32768,-1,0,1,255,256,32767}'
\set int4s '{-2147483648,-32769,-1,0,1,32768,65536,2147483647}'
\set int8s '{-9223372036854775808,-9223372036854775807,-2147483649,-1,0,1,4294967296,9223372036854775806,9223372036854775807}'
SELECT disagreements('int2', :'int2s');
SELECT disagreements('int4', :'int4s');
SELECT disagreements('int8', :'int8s');
SELECT disagreements('int2', :'int2s', 'int4', :'int4s');
SELECT disagreements('int4', :'int4s', 'int8', :'int8s');
SELECT disagreements('int8', :'int8s', 'int2', :'int2s');
SELECT disagreements('oid', '{0,1,2147483647,2147483648,4294967295}');
SELECT disagreements('"char"', ARRAY['', 'A', 'a', '\177', '\200', '\377']);
SELECT disagreements('money', '{-5,0,5}');

\set floats '{-Infinity,-1e30,-1,-1e-40,-0,0,1e-40,0.1,1,16777217,Infinity,NaN,-NaN}'
SELECT disagreements('float4', :'floats');
SELECT disagreements('float8', :'floats');
SELECT disagreements('float4', :'floats', 'float8', :'floats'::text[] || '{1e300,-1e300}');
SELECT disagreements('float8', :'floats', 'float4');
SELECT disagreements('numeric',
  '{-Infinity,-1e200,-1,0,0.00,1e-200,1,1.0,1.00000000000000000000001,1e200,Infinity,NaN}');

\set dates '{-infinity,4713-01-01 BC,1999-12-31,2000-01-01,2024-06-01,5874897-12-31,infinity}'
\set moments '{-infinity,1999-12-31 23:59:59.999999,2000-01-01,2024-06-01,2024-06-01 05:00,infinity}'
SELECT disagreements('date', :'dates');
SELECT disagreements('timestamp', :'moments');
SELECT disagreements('timestamptz', :'moments');
SELECT disagreements('date', :'dates', 'timestamp', :'moments');
SELECT disagreements('timestamp', :'moments', 'date', :'dates');
SELECT disagreements('timestamp', :'moments', 'timestamptz');
SELECT disagreements('timestamptz', :'moments', 'timestamp');
SELECT disagreements('timestamptz', :'moments', 'date', :'dates');
SELECT disagreements('time', '{00:00,12:00,12:00:00.000001,24:00}');
SELECT disagreements('timetz', '{00:00+14,11:00+00,12:00+01,12:00-01}');
SELECT disagreements('interval', '{-1 year,0,1 day,24:00:00,30 days,1 mon,1 mon -1 day}');

\set words '{""," ",A,B,a,"a ",a-b,ab,abcdefg,abcdefgh,abcdefgH,abcdefghi,abcdefghj,b,Z,~}'
SELECT disagreements('text', :'words');
SELECT disagreements('text COLLATE "C"', :'words');
SELECT disagreements('varchar', :'words', 'text');
SELECT disagreements('bpchar COLLATE "C"', :'words'::text[] || E'a\t'::text);
SELECT disagreements('name', :'words');
SELECT disagreements('name', :'words', 'text', :'words'::text[] || repeat('a', 100));
SELECT disagreements('text COLLATE "C"', :'words', 'name');
SELECT disagreements('bytea', ARRAY['\x', '\x00', '\x0000', '\x7f', '\x80', '\xffffffffffffffff',
                                    '\xffffffffffffffff00', '\x0000000000000000']);

-- A collation whose order is not that of the bytes, where the server has one.
SELECT coalesce(min(collname), 'POSIX') AS linguistic FROM pg_collation
WHERE collname IN ('en-x-icu', 'en_US.utf8') AND getdatabaseencoding() = 'UTF8' \gset
SELECT disagreements(format('text COLLATE %I', :'linguistic'), :'words');

SELECT disagreements('uuid', ARRAY[repeat('0', 32), repeat('0', 31) || '1', '7' || repeat('f', 31),
                                   '8' || repeat('0', 31), repeat('f', 32)]);
SELECT disagreements('inet', '{0.0.0.0/0,10.0.0.0/8,10.0.0.1,200.1.1.1,::1}');
SELECT disagreements('varbit', '{"",0,00,1,10}');
SELECT disagreements('int[]', ARRAY['{}', '{1}', '{1,2}', '{1,NULL}', '{2}']);
SELECT disagreements('jsonb', ARRAY['null', '1', '1.0', '"a"', '[]', '{"a": 1}']);
SELECT disagreements('int4range', ARRAY['empty', '(,1)', '[1,2)', '[1,)']);

-- The order of an enum is not that of its OIDs.
CREATE TYPE size AS ENUM ('small', 'large');
ALTER TYPE size ADD VALUE 'medium' BEFORE 'large';
SELECT disagreements('size', '{small,medium,large}');
CREATE TYPE pair AS (n int, s text);
SELECT disagreements('pair', ARRAY['(1,a)', '(1,b)', '(2,)']);

CREATE TABLE flag (f boolean) USING mmrel;
CREATE INDEX ON flag (f);
INSERT INTO flag VALUES (true), (NULL), (false), (true);
SELECT array_agg(f) FROM (SELECT f FROM flag ORDER BY f) ordered;

-- An operator class of the user's own overrules what the type would suggest.
CREATE FUNCTION by_size(a int, b int) RETURNS int LANGUAGE sql IMMUTABLE
  AS 'SELECT btint4cmp(abs(a), abs(b))';
CREATE FUNCTION smaller(a int, b int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE
  AS 'BEGIN RETURN abs(a) < abs(b); END';
CREATE FUNCTION as_large(a int, b int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE
  AS 'BEGIN RETURN abs(a) = abs(b); END';
CREATE OPERATOR |<| (LEFTARG = int, RIGHTARG = int, FUNCTION = smaller);
CREATE OPERATOR |=| (LEFTARG = int, RIGHTARG = int, FUNCTION = as_large);
CREATE OPERATOR CLASS size_ops FOR TYPE int USING btree
  AS OPERATOR 1 |<|, OPERATOR 3 |=|, FUNCTION 1 by_size(int, int);
CREATE TABLE signed (n int) USING mmrel;
INSERT INTO signed VALUES (-3), (2);
CREATE UNIQUE INDEX ON signed (n size_ops);
INSERT INTO signed VALUES (-1), (4), (-5);
INSERT INTO signed VALUES (3);
SELECT array_agg(n) FROM (SELECT n FROM signed WHERE n |<| -5 ORDER BY n USING |<|) ordered;

DROP TABLE flag, signed;
DROP OPERATOR FAMILY size_ops USING btree;
DROP OPERATOR |<| (int, int), |=| (int, int);
DROP FUNCTION disagreements, by_size, smaller, as_large;
DROP TYPE size, pair;
