# Joins, subqueries, queues and partitioned tables take the short path, and behave as on heap.

use strict;
use warnings;

use MmrelScripts qw(run_on scripts_agree);
use MmrelTest qw(on_both start_node twins_match);
use Test::More;

my $node = start_node('statements', settings => [ 'autovacuum = off', 'max_parallel_workers_per_gather = 0' ]);
sub sql { return $node->safe_psql('postgres', shift) }

sql('CREATE ROLE clerk; GRANT USAGE ON SCHEMA on_heap, in_memory TO clerk');
sql(on_both(<<~'SQL'));
    CREATE TABLE person (id int PRIMARY KEY, mail text UNIQUE, points int, info jsonb);
    INSERT INTO person SELECT i, 'p' || i, i * 7 % 20011, jsonb_build_object('k', 'v' || i) FROM generate_series(1, 20000) i;
    CREATE INDEX ON person (points);
    CREATE INDEX ON person ((info ->> 'k'));
    CREATE TABLE visit (id int PRIMARY KEY, person int REFERENCES person, at timestamptz, length int);
    INSERT INTO visit SELECT i, 1 + i % 3000, timestamptz '2025-01-01 00:00+00' + i * interval '10 min', i % 11
    FROM generate_series(1, 20000) i;
    CREATE INDEX ON visit (person, at);
    CREATE TABLE tiny (id int, name text);
    INSERT INTO tiny VALUES (1, 'one'), (2, 'two'), (3, NULL);
    CREATE TABLE job (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, state text DEFAULT 'ready', n int);
    CREATE INDEX ON job (id) WHERE state = 'ready';
    INSERT INTO job (n) SELECT generate_series(1, 3000);
    CREATE TABLE by_range (id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
    CREATE TABLE range_1 PARTITION OF by_range FOR VALUES FROM (0) TO (1000);
    CREATE TABLE range_2 (n int CHECK (n <> 13), id int NOT NULL);
    ALTER TABLE by_range ATTACH PARTITION range_2 FOR VALUES FROM (1000) TO (2000);
    CREATE TABLE range_3 PARTITION OF by_range DEFAULT;
    INSERT INTO by_range SELECT i, 100 + i FROM generate_series(0, 2999, 2) i;
    CREATE TABLE by_hash (key text PRIMARY KEY, n int) PARTITION BY HASH (key);
    CREATE TABLE hash_1 PARTITION OF by_hash FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE hash_2 PARTITION OF by_hash FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    CREATE TABLE by_list (kind int, n int) PARTITION BY LIST (kind);
    CREATE TABLE list_1 PARTITION OF by_list FOR VALUES IN (0, NULL);
    CREATE TABLE list_2 PARTITION OF by_list FOR VALUES IN (1, 2);
    CREATE TABLE line (cart int, n int, PRIMARY KEY (cart, n));
    CREATE VIEW named_visit AS SELECT v.*, p.mail FROM visit v JOIN person p ON p.id = v.person;
    GRANT ALL ON ALL TABLES IN SCHEMA on_heap, in_memory TO clerk;
    ANALYZE
    SQL

# Each statement has one integer parameter. Those with a star also get a plan template.
my $next_job = q{SELECT id FROM job WHERE state = 'ready' ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED};
my %statements = (
    '*join'       => 'SELECT v.length, p.mail FROM visit v JOIN person p ON p.id = v.person WHERE v.id = $1',
    '*view'       => 'SELECT length, mail FROM named_visit WHERE id = $1',
    '*outer join' => 'SELECT p.id, v.id FROM person p LEFT JOIN visit v ON v.person = p.id AND v.length = 3'
        . ' WHERE p.id = 2995 + $1 ORDER BY 2',
    '*aggregate'  => 'SELECT count(*), sum(length), count(DISTINCT length), jsonb_agg(id ORDER BY id) FROM visit WHERE person = $1',
    '*last five'  => 'SELECT sum(id) FROM (SELECT id FROM visit WHERE person = $1 ORDER BY at DESC LIMIT 5) s',
    '*exists'     => 'SELECT EXISTS (SELECT FROM visit WHERE person = $1 AND length = 4)',
    '*correlated' => 'SELECT (SELECT max(at) FROM visit WHERE person = p.id) FROM person p WHERE id = $1',
    '*list'       => 'SELECT mail FROM person WHERE id = ANY (ARRAY[$1, 2 * $1, 7]) ORDER BY 1',
    '*expression' => q{SELECT id FROM person WHERE info ->> 'k' = 'v' || $1::text},
    '*next page'  => 'SELECT id FROM person WHERE points > 100 * $1 ORDER BY points LIMIT 3',
    '*keyset'     => q{SELECT id FROM visit WHERE (person, at) > ($1, '2025-03-01') ORDER BY person, at LIMIT 3},
    '*preload'    => 'SELECT id FROM visit WHERE person IN ($1, $1 + 1, 77) ORDER BY 1',
    '*any'        => 'SELECT count(*) FROM (SELECT 1 AS one FROM visit WHERE person = $1 LIMIT 2) s',
    '*values'     => 'INSERT INTO line VALUES ($1, 1), ($1, 60 / $1) ON CONFLICT (cart, n) DO NOTHING RETURNING *',
    '*queue'      => "UPDATE job SET state = 'taken', n = \$1 WHERE id = ($next_job) RETURNING *",
    '*queue in a CTE' => "WITH next AS ($next_job) UPDATE job SET state = 'taken', n = \$1 FROM next"
        . ' WHERE job.id = next.id RETURNING job.*',
    '*writing CTE' => 'WITH gone AS (DELETE FROM job WHERE id = 2000 + $1 RETURNING n)'
        . ' INSERT INTO job (n) SELECT n FROM gone RETURNING *',
    'queue by ctid' => q{DELETE FROM job WHERE ctid = (SELECT ctid FROM job WHERE state = 'ready' AND id > $1}
        . ' ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING n',
    'CTE read twice' => 'WITH v AS MATERIALIZED (SELECT * FROM visit WHERE person = $1)'
        . ' SELECT (SELECT min(id) FROM v), (SELECT max(id) FROM v)',
    'groups'     => 'SELECT length, count(*) FROM visit WHERE person = $1 GROUP BY 1 ORDER BY 1 LIMIT 2',
    'small join' => 'SELECT t.name, u.name FROM tiny t LEFT JOIN tiny u ON u.id = t.id + $1 ORDER BY t.id',
    'function'   => 'SELECT p.mail FROM unnest(ARRAY[$1, $1 + 2]) n JOIN person p ON p.id = n ORDER BY 1',
    'linked'     => 'SELECT max(p.mail), count(p.id) FROM visit v LEFT JOIN person p ON p.id = v.person AND p.points > $1'
        . ' WHERE v.id BETWEEN $1 AND $1 + 300',
    'rank'       => 'SELECT count(*), sum(id) FROM person WHERE points > 19700 - $1',
    'top'        => 'SELECT id FROM visit WHERE person = $1 ORDER BY length DESC, id LIMIT 2',
    'page'       => 'SELECT id FROM person ORDER BY points DESC LIMIT 2 OFFSET 10 * $1',
    'days'       => q{SELECT count(*) FROM visit WHERE id < 400 + $1 AND extract(day FROM at) = 2 AND at::text LIKE '% 0%'},
    'merge'      => 'MERGE INTO line USING (SELECT $1 % 3 AS cart) s ON line.cart = s.cart AND n = 0'
        . ' WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT VALUES (s.cart, 0)',
    'window'     => 'SELECT id, rank() OVER (ORDER BY length), sum(length) OVER (ORDER BY at ROWS $1 % 3 PRECEDING),'
        . ' count(*) OVER () FROM visit WHERE person = $1 ORDER BY id LIMIT 3',
    'first ranks' => 'SELECT id FROM (SELECT id, row_number() OVER (ORDER BY at) FROM visit WHERE person = $1) s'
        . ' WHERE row_number <= $1 ORDER BY 1',
    'either key' => q{SELECT id FROM person WHERE id = $1 OR mail = 'p' || $1::text || '0' OR points = 70 ORDER BY 1},
    'either list' => 'UPDATE visit SET length = length + 1 WHERE id = ANY (ARRAY[$1, 9000]) OR person = $1 + 100',
    'ancestors'  => 'WITH RECURSIVE up AS (SELECT 1000 * $1 AS id UNION SELECT p.id / 3 FROM up JOIN person p USING (id))'
        . ' SELECT id FROM up LIMIT 5',
    'set'        => q{SELECT unnest(ARRAY[id, points]), jsonb_each(info), generate_series(1, $1) FROM person WHERE id = $1 LIMIT 3},
    '*ties'      => 'SELECT id FROM visit WHERE person > $1 ORDER BY person, length, id LIMIT 9',
    'varying ties' => 'SELECT id FROM visit WHERE person > 2980 ORDER BY person, length, id LIMIT nullif($1, 3)',
    'lateral'    => 'SELECT v.id FROM person p, LATERAL (SELECT id FROM visit WHERE person = p.id ORDER BY at DESC LIMIT 1) v'
        . ' WHERE p.id BETWEEN $1 AND $1 + 3',
    'joined range' => 'SELECT v.id, p.mail FROM visit v JOIN person p ON p.id = v.person WHERE v.id BETWEEN $1 AND $1 + 3',
    'pruned'        => 'SELECT n FROM by_range WHERE id = 300 * $1',
    'pruned range'  => 'SELECT id FROM by_range WHERE id BETWEEN 100 * $1 AND 100 * $1 + 4 ORDER BY id',
    'pruned late'   => 'SELECT r.n FROM person p JOIN by_range r ON r.id = p.points WHERE p.id = 20 * $1',
    'pruned update' => 'UPDATE by_range SET n = n + 1 WHERE id = 300 * $1 RETURNING *',
    'routed'        => 'INSERT INTO by_range VALUES ($1, $1) ON CONFLICT (id) DO UPDATE SET n = by_range.n + 1 RETURNING *',
    'routed by list' => 'INSERT INTO by_list VALUES ($1 % 3, $1) RETURNING tableoid::regclass',
);

# How often the script's statements take the path on mmrel tables.
sub times_taken {
    my ($path, $script) = @_;
    run_on($node, 'on_heap', $script);
    my @counts = grep {/^taken \d+$/}
        @{ run_on($node, 'in_memory', "$script; SELECT 'taken ' || in_session FROM mmrel.statement_paths WHERE path = '$path'") };
    return $counts[0] =~ s/\D//gr;
}

sub executions { my @values = @_; return join q{}, map {"EXECUTE s($_);"} @values }

my @values  = (1 .. 9, 0, 'NULL', 1500, 2500, -1, 1 .. 4);
my @changes = (
    q{}, 'SET TIME ZONE 9', 'BEGIN; UPDATE visit SET length = 4 WHERE person < 5', 'SAVEPOINT a; SELECT 1 / 0; ROLLBACK TO a',
    'ROLLBACK; SET ROLE clerk', 'RESET ROLE; SET work_mem = 64', 'BEGIN ISOLATION LEVEL SERIALIZABLE',
    'COMMIT; BEGIN READ ONLY', 'ROLLBACK; SET mmrel.short_path_memory = 0');

for my $key (sort keys %statements) {
    my ($name, $statement) = ($key =~ s/^[*]//r, $statements{$key});
    my $prepare = "PREPARE s (int) AS $statement;";
    my $plainly = sub { join q{}, map { ($statement =~ s/\$1/($_)::int/gr) . q{;} } @_ };
    for my $cost_scale (1, 0.001) {
        scripts_agree($node, "$name, prepared, with mmrel's nodes at $cost_scale of their cost",
            "SET mmrel.batch_cost_scale = $cost_scale; SET plan_cache_mode = force_generic_plan; $prepare"
                . join q{}, map { "$_;" . executions(@values) } @changes);
    }
    scripts_agree($node, "$name, not prepared", join q{}, map { "$_;" . $plainly->(@values) } @changes[ 0 .. 4 ]);
    cmp_ok(times_taken('kept executor', $prepare . executions((1 .. 9) x 3)), '>=', 18, "$name keeps its executor");
    cmp_ok(times_taken('plan template', $plainly->(1 .. 9)), '>=', 7, "$name has a template") if $key ne $name;
}

my %nodes = (
    window => 'WindowAgg', 'first ranks' => 'Run Condition', 'either key' => 'BitmapOr', 'either list' => 'BitmapOr',
    set => 'ProjectSet', 'varying ties' => 'Incremental Sort');
for my $name (sort keys %nodes) {
    my $script = "SET plan_cache_mode = force_generic_plan; PREPARE s (int) AS $statements{$name}; EXPLAIN EXECUTE s(1)";
    like("@{ run_on($node, 'in_memory', $script) }", qr/$nodes{$name}/, "$name has the node that it is meant to test");
}

my $lookup = 'SET plan_cache_mode = force_generic_plan; PREPARE s (int) AS SELECT n FROM by_range WHERE id = $1;';
my $routing = <<~'SQL';
    SET plan_cache_mode = force_generic_plan;
    PREPARE s (int) AS INSERT INTO by_range VALUES ($1, $1 % 20) RETURNING tableoid::regclass;
    PREPARE put (text) AS INSERT INTO by_hash VALUES ($1, 1) ON CONFLICT (key) DO UPDATE SET n = by_hash.n + 1 RETURNING *;
    PREPARE list (int) AS INSERT INTO by_list VALUES ($1) RETURNING tableoid::regclass;
    PREPARE move (int) AS UPDATE by_range SET id = id + 5000 WHERE id = $1 RETURNING tableoid::regclass;
    SQL
scripts_agree($node, 'partitions change between runs', <<~"SQL");
    $routing @{[ executions(11, 1011, 4011, 15, 1015, 4015, 1013, 17, 1017) ]}
    @{[ map {"EXECUTE put('$_');"} ('a' .. 'e') x 3 ]} @{[ map {"EXECUTE list($_);"} (0 .. 3, 'NULL') x 2 ]}
    EXECUTE move(11); EXECUTE move(15); EXECUTE move(4011); EXECUTE move(17);
    CREATE UNIQUE INDEX ON range_2 (n) WHERE id % 2 = 1; @{[ executions(1035, 1037, 1019, 1039) ]}
    CREATE TABLE range_4 PARTITION OF by_range FOR VALUES FROM (100000) TO (200000);
    @{[ executions(100001, 100003, 200001, 100005) ]}
    ALTER TABLE by_range DETACH PARTITION range_4; @{[ executions(100007, 100009) ]} DROP TABLE range_4
    SQL
my $locked = q{SELECT string_agg(relation::regclass::text, ' ' ORDER BY relation::regclass::text) FROM pg_locks}
    . q{ WHERE pid = pg_backend_pid() AND relation::regclass::text ~ '^range_.$'};
like(scripts_agree($node, 'a routed row locks only its partition',
        "$routing @{[ executions(21, 23, 1021, 1023) ]} BEGIN; EXECUTE s(25); $locked; ROLLBACK"),
    qr/^range_1$/m, 'which is the first');

scripts_agree($node, 'types change between runs', <<~'SQL');
    SET plan_cache_mode = force_generic_plan;
    CREATE DOMAIN small AS int CHECK (VALUE < 100); CREATE TYPE pair AS (a int, b int);
    PREPARE s (int) AS SELECT points::small, ROW(id, 1)::pair FROM person WHERE id = $1;
    EXECUTE s(1); EXECUTE s(2); EXECUTE s(3); ALTER DOMAIN small ADD CHECK (VALUE <> 21); EXECUTE s(3);
    EXECUTE s(1); EXECUTE s(2); ALTER TYPE pair ADD ATTRIBUTE c int; EXECUTE s(1); DROP TYPE small, pair
    SQL
scripts_agree($node, 'the type of a set changes between runs', <<~"SQL");
    SET plan_cache_mode = force_generic_plan; CREATE TYPE pair AS (a int, b int);
    CREATE FUNCTION pairs(int) RETURNS SETOF pair LANGUAGE plpgsql AS 'DECLARE p pair; BEGIN p.a := \$1; RETURN NEXT p; END';
    PREPARE s (int) AS SELECT pairs(points)::text, pairs(id) FROM person WHERE id = \$1;
    @{[ executions(1 .. 3) ]} ALTER TYPE pair ADD ATTRIBUTE c text; @{[ executions(1 .. 3) ]} DROP TYPE pair CASCADE
    SQL
scripts_agree($node, 'windows and recursions spill in later transactions', <<~"SQL");
    SET plan_cache_mode = force_generic_plan; SET work_mem = 64; SET mmrel.batch_cost_scale = 1000;
    PREPARE s (int) AS WITH RECURSIVE r AS (SELECT id, 0 AS n FROM visit WHERE id < \$1 UNION ALL SELECT id, 1 FROM r WHERE n = 0)
      SELECT sum(total) FROM (SELECT sum(id) OVER () AS total FROM r) s;
    @{[ executions(5, 5, 15000, 5, 15000, 9000, 5) ]}
    SQL
scripts_agree($node, 'rights to a view are revoked between runs', <<~"SQL");
    SET plan_cache_mode = force_generic_plan; SET ROLE clerk; PREPARE s (int) AS $statements{'*view'};
    @{[ executions(1 .. 3) ]} RESET ROLE; REVOKE SELECT ON named_visit FROM clerk; SET ROLE clerk; EXECUTE s(1)
    SQL
scripts_agree($node, 'a subquery is folded only if the planner would fold it', join q{}, map { <<~"SQL" } 1, 2, 3, 0, 4);
    SELECT EXISTS (SELECT 1 / $_ FROM person WHERE id = 1);
    SELECT id FROM (SELECT id, 1 / $_ FROM person) s WHERE id = 1;
    WITH unused AS (SELECT id FROM person WHERE id = 1 / $_) SELECT id FROM person WHERE id = 1;
    SELECT id FROM person WHERE id = 0 AND EXISTS (SELECT FROM visit WHERE id = 1 / $_);
    SELECT id FROM person WHERE id = 1 AND id = $_ + 2 AND points > 1 / (current_setting('port')::int * 0);
    SELECT id FROM person, (SELECT $_ AS n) s WHERE id = 0 AND points = 1 / n;
    SQL

scripts_agree($node, 'functions are called as often as on heap, and only then', <<~"SQL");
    CREATE FUNCTION loud(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RAISE NOTICE ''%'', \$1; RETURN \$1; END';
    @{[ map { "SELECT id FROM person WHERE id = 1 LIMIT loud(1); SELECT (SELECT id + loud(1) FROM person WHERE id = 1);"
        . "SET bytea_output = $_; SELECT (SELECT mail || '\\x41'::bytea::text FROM person WHERE id = 1);" } qw(hex hex hex escape) ]}
    SET plan_cache_mode = force_generic_plan;
    PREPARE s (int) AS SELECT n FROM by_range WHERE id = loud(\$1); @{[ executions(2, 1002, 2, 2002) ]} DEALLOCATE s;
    REVOKE EXECUTE ON FUNCTION loud FROM PUBLIC; ALTER FUNCTION loud VOLATILE; SET ROLE clerk;
    PREPARE s (int) AS SELECT id FROM (VALUES (1), (loud(2))) v (n), LATERAL (SELECT id FROM person WHERE id = n + \$1 LIMIT 1) p LIMIT 1;
    @{[ executions(1 .. 4) ]} RESET ROLE; DROP FUNCTION loud
    SQL
scripts_agree($node, 'a volatile partition key is not predicted', <<~'SQL');
    CREATE TABLE token (id uuid PRIMARY KEY DEFAULT gen_random_uuid(), n int) PARTITION BY HASH (id);
    CREATE TABLE token_1 PARTITION OF token FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE token_2 PARTITION OF token FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    DO $$ BEGIN FOR i IN 1 .. 100 LOOP INSERT INTO token (n) VALUES (i) ON CONFLICT DO NOTHING; END LOOP; END $$;
    SELECT count(*) FROM token; DROP TABLE token
    SQL

sql(on_both(<<~'SQL'));
    CREATE TABLE sale (id int PRIMARY KEY, shop int);
    INSERT INTO sale SELECT i, CASE WHEN i % 2 = 0 THEN 0 ELSE i END FROM generate_series(1, 20000) i;
    CREATE INDEX ON sale (shop);
    ANALYZE sale
    SQL
for my $unstable (
    'SELECT id FROM sale WHERE shop = %d ORDER BY id DESC LIMIT 1',
    'SELECT count(*) FROM sale a JOIN sale b ON a.id + 1 = b.id + 1 WHERE a.shop = %1$d AND b.shop = %1$d + 2',
    'SELECT p.id FROM person p JOIN sale s ON s.id = p.id WHERE s.shop = %d ORDER BY p.id DESC LIMIT 1')
{
    cmp_ok(times_taken('plan template', join q{;}, map { sprintf $unstable, 20 * $_ + 1 } 0 .. 9), '<=', 1,
        "a common value would need another plan: $unstable");
}
is(times_taken('planner', join q{}, map {"SELECT id FROM person WHERE id = $_;"} 1, 2, 30, 400, 5000), 1,
    'a template serves statements of any length');

my $other_ddl = 'CREATE TABLE other (id int PRIMARY KEY CHECK (id > 0)); TRUNCATE other; DROP TABLE other;';
is(times_taken('kept executor', $lookup . "EXECUTE s(2); $other_ddl" x 5), 4, q{DDL on another table leaves executors});
is(times_taken('planner', join q{}, map {"SELECT mail FROM person WHERE id = $_; $other_ddl"} 1 .. 9), 1, 'and templates');
is( run_on($node, 'in_memory', "$lookup EXECUTE s(2); EXECUTE s(2); SELECT FROM mmrel.unload('range_1'); EXECUTE s(2)")->[-1],
    sql('SELECT n FROM on_heap.by_range WHERE id = 2'), 'an executor does not outlive the memory of its table');

my $rank = 'PREPARE s (int) AS SELECT sum(id) FROM person WHERE points > $1;';
sub plan_after { return join "\n", @{ run_on($node, 'in_memory', $rank . shift() . 'EXPLAIN EXECUTE s(19900)') } }
my $generic_range = qr/cost=\S+[.][.][0-4][.]\d+ .*points > [\$]1/s;
like(plan_after(executions(19901 .. 19906)), $generic_range, 'a range that is always narrow gets a cheap generic plan');
like(plan_after(executions(19901 .. 19906) . 'ANALYZE person;'), $generic_range, 'also after an invalidation');
unlike(plan_after(executions(1 .. 6)), $generic_range, 'a wide one does not');

sql(on_both(<<~'SQL'));
    CREATE TABLE contact (id int PRIMARY KEY, tenant int, name text COLLATE "C", at int);
    INSERT INTO contact SELECT i, i % 2, md5(i::text), i FROM generate_series(1, 100000) i;
    CREATE INDEX ON contact (tenant, name);
    CREATE INDEX ON contact (at);
    CREATE TABLE flagged (id int PRIMARY KEY);
    INSERT INTO flagged SELECT generate_series(1, 100000, 50);
    SET default_statistics_target = 400; -- Every row is sampled, so the plans do not vary.
    ANALYZE contact, flagged
    SQL
sub generic_runs {
    my ($statement, @texts) = @_;
    my $runs = "PREPARE s (text) AS $statement;" . executions(@texts);
    return run_on($node, 'in_memory', "$runs SELECT generic_plans FROM pg_prepared_statements")->[-1];
}
my @starts = map {"'a${_}c%'"} 1 .. 9;
for my $search (
    'SELECT id FROM contact WHERE tenant = 1 AND name LIKE $1 ORDER BY name LIMIT 10',
    'SELECT id FROM contact WHERE tenant = 1 AND name LIKE $1 LIMIT 1',
    'SELECT id FROM contact WHERE tenant = 1 AND ($1 IS NULL OR name = $1) LIMIT 1',
    'SELECT id FROM contact WHERE tenant = 1 AND name > $1 AND name < $1 || chr(126) ORDER BY id DESC LIMIT 1',
    'SELECT EXISTS (SELECT FROM contact WHERE tenant = 1 AND name LIKE $1)')
{
    is(generic_runs($search, @starts), 0, "no generic plan searches where the values narrow an index: $search");
}
is(generic_runs('SELECT id FROM contact WHERE tenant = 1 AND name LIKE $1 ORDER BY name LIMIT 1', q{'a%'}, @starts), 0,
    'not even after one broad pattern');
for my $ranged (
    'SELECT max(id) FROM contact WHERE at > $1::int',
    'SELECT min(id) FROM contact WHERE at BETWEEN $1::int AND 100000',
    'SELECT count(*) FROM contact c JOIN flagged f USING (id) WHERE c.id > $1::int')
{
    my $plan = run_on($node, 'in_memory', "PREPARE s AS $ranged;" . executions(99981 .. 99989) . 'EXPLAIN EXECUTE s(0)');
    unlike("@{$plan}", qr/Index Cond: [(]+at >=? [\$]1|on contact c .*id > [\$]1.*Index Cond: [(]id = c[.]id/s,
        "a wide range would need another plan: $ranged");
}
cmp_ok(times_taken('plan template', join q{}, map {"SELECT id FROM contact WHERE tenant = 1 AND name LIKE $_ ORDER BY name LIMIT 10;"} @starts),
    '<=', 1, 'nor does a template');

my $many = 'SET plan_cache_mode = force_generic_plan; SET mmrel.short_path_memory = 1024;'
    . join(q{}, map {"PREPARE s$_ (int) AS SELECT id + $_ FROM person WHERE id = \$1;"} 1 .. 200)
    . join(q{}, map {"EXECUTE s$_(1);"} (1 .. 200) x 2);
my $kept = times_taken('kept executor', $many);
ok($kept >= 10 && $kept <= 64, "a steady share of too many statements is kept: $kept");
my $executors = q{SELECT count(*) - 1 FROM pg_backend_memory_contexts WHERE name = 'ExecutorState'};
is(run_on($node, 'in_memory', "$many SET mmrel.short_path_memory = 0; EXECUTE s1(1); $executors")->[-1], 0,
    'a lower budget frees them');
cmp_ok(times_taken('kept executor', "$many DO \$\$ BEGIN FOR i IN 1 .. 11000 LOOP PERFORM FROM visit WHERE id = i; END LOOP; END \$\$"),
    '>', 900, 'a statement that has become frequent displaces idle ones');

# The clients wait for each other's rows, and so test them again in the middle of a kept executor.
sql(on_both('TRUNCATE job RESTART IDENTITY; INSERT INTO job (n) SELECT 0 FROM generate_series(1, 3000)'));
for my $schema (qw(on_heap in_memory)) {
    local $ENV{PGOPTIONS} = "-c search_path=$schema -c plan_cache_mode=force_generic_plan";
    $node->pgbench('--no-vacuum --protocol=prepared --client=4 --transactions=150 --random-seed=1', 0, [qr{600/600}], [qr/seed/],
        "$schema: concurrent clients", { "049_clients_$schema" => <<~"SQL" });
            \\set key 1000 * random(0, 2) + 600
            BEGIN;
            UPDATE job SET state = 'taken', n = n + 1 WHERE id = ($next_job);
            UPDATE by_range SET n = n + 1 WHERE id = :key;
            UPDATE person SET points = points + (SELECT count(*) FROM visit WHERE person = 1) WHERE id = 1;
            WITH next AS ($next_job) UPDATE job SET state = 'taken', n = n + 1 FROM next WHERE job.id = next.id;
            COMMIT;
            SQL
}
is(sql(q{SELECT count(*), max(n), max(id) FROM in_memory.job WHERE state = 'taken'}), '1200|1|1200', 'each job is taken once');

twins_match($node, 'after it all');
$node->stop;
done_testing();
