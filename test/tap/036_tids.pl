# A table's file has a page for every block that a TID can name, and a row keeps its ctid for as long
# as nobody changes it.

use strict;
use warnings;

use Carp qw(croak);
use MmrelLoad qw(replay start_standby);
use MmrelTest qw(answers_match crash on_both start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node(
    'main',
    allows_streaming => 1,
    settings         => [ 'autovacuum = off', 'allow_in_place_tablespaces = on' ]);
sub run { return $node->safe_psql('postgres', shift) }
run(q{CREATE TABLESPACE elsewhere LOCATION ''});
my $standby = start_standby($node, 'standby');

# As a copying tool would, seven pages at a time.
sub copied_up_to {
    my ($pages) = @_;
    return <<~"SQL";
        SELECT sum((SELECT count(*) FROM t WHERE ctid >= format('(%s,0)', page)::tid
                    AND ctid < format('(%s,0)', least(page + 7, pages))::tid))
        FROM (SELECT $pages FROM pg_class WHERE oid = 't'::regclass OFFSET 0) size (pages),
             generate_series(0, pages - 1, 7) page;
        SQL
}
my $BY_SIZE  = copied_up_to('pg_relation_size(oid) / 8192');
my $BY_PAGES = copied_up_to('relpages');
my $FILL     = 'INSERT INTO t SELECT generate_series(1, 20000);';

for my $kind (qw(TEMPORARY UNLOGGED), q{}) {
    answers_match($node, <<~"SQL", "ranges of ctid hold all rows of a $kind table");
        CREATE $kind TABLE t (id int, n int);
        INSERT INTO t VALUES (0); $BY_SIZE
        BEGIN; $FILL $BY_SIZE COMMIT;
        ANALYZE t; $BY_PAGES
        VACUUM FULL t; $BY_PAGES $BY_SIZE
        ALTER TABLE t SET TABLESPACE elsewhere; $BY_SIZE
        BEGIN; ALTER TABLE t SET TABLESPACE pg_default; $FILL ROLLBACK; $FILL $BY_SIZE
        BEGIN; TRUNCATE t; $FILL TRUNCATE t; $FILL $BY_SIZE COMMIT;
        UPDATE t SET n = 1; VACUUM t; $BY_PAGES
        @{[ $kind ? 'DROP TABLE t' : q{} ]}
        SQL
}

# Some rows get one version, and some more than there are tags.
my $CHANGE = on_both(<<~'SQL');
    UPDATE t SET n = n + 1 WHERE id % 3 = 0;
    BEGIN; UPDATE t SET n = 0 WHERE id % 2 = 0; ROLLBACK;
    DO $$ BEGIN FOR i IN 1..200 LOOP UPDATE t SET n = i WHERE id = 5; COMMIT; END LOOP; END $$;
    INSERT INTO t SELECT generate_series(30000, 35000)
    SQL
my $CTIDS = q{SELECT md5(string_agg(id || ctid::text, '' ORDER BY ctid)) FROM in_memory.t};
run(on_both('CREATE INDEX ON t (id); CREATE INDEX ON t USING brin (n)'));

for my $step ('SELECT', 'VACUUM in_memory.t', q{SELECT mmrel.checkpoint('in_memory.t')}) {
    run("$CHANGE $step");
    my $ctids = run($CTIDS);
    replay($node, $standby);
    is($standby->safe_psql('postgres', $CTIDS), $ctids, "after $step, a standby has the same ctids");
    crash($node);
    $standby->restart;
    for my $server ($node, $standby) {
        answers_match($server, $BY_SIZE, 'the file is long enough after a restart');
        is($server->safe_psql('postgres', $CTIDS), $ctids, 'and the ctids are the same');
        answers_match($server, 'SET enable_seqscan = off; SELECT count(*) FROM t WHERE n > 1',
            'and BRIN reaches every block');
    }
}

# Before format 3, a file ended with its last page in use.
sub restart_with_short_file {
    my ($server) = @_;
    my $path = $server->data_dir . '/' . run(q{SELECT pg_relation_filepath('in_memory.t')});
    $server->stop;
    my @pages = unpack '(a8192)*', slurp_file($path);
    my $count = @pages;
    pop @pages while $pages[-1] !~ /\A.{24}MMRL/s;
    cmp_ok(scalar @pages, '<', $count, 'the file is cut');
    truncate $path, 8192 * @pages or croak "$path: $!";
    return $server->start;
}
my $BY_BRIN = 'SET enable_seqscan = off; SELECT count(*) FROM t WHERE n > 0';
run(on_both(<<~'SQL') . 'CHECKPOINT');
    DROP TABLE t;
    CREATE TABLE t AS SELECT generate_series(1, 9000) n;
    CREATE INDEX ON t USING brin (n)
    SQL
replay($node, $standby);
restart_with_short_file($standby);
answers_match($standby, $BY_BRIN, 'a standby reads a short file');
$standby->promote;
answers_match($standby, $BY_BRIN, 'also once it is promoted');
answers_match($standby, "INSERT INTO t VALUES (1); $BY_SIZE", 'and then extends it');
$standby->stop;
restart_with_short_file($node);
answers_match($node, "$BY_BRIN; $BY_SIZE", 'as a primary does when it opens it');

run(<<~'SQL');
    CREATE ROLE tenant;
    CREATE TABLE wide (id int, pad text) USING mmrel;
    ALTER TABLE wide OWNER TO tenant;
    CREATE INDEX ON wide USING brin (id);
    INSERT INTO wide SELECT i, repeat('x', 500) FROM generate_series(1, 20000) i;
    ALTER ROLE tenant SET mmrel.memory_quota = '2MB';
    DO 'BEGIN FOR i IN 1..200 LOOP PERFORM txid_current(); COMMIT; END LOOP; END'
    SQL
$node->restart;
is(run(q{VACUUM FREEZE wide; SELECT age(relfrozenxid) < 100 FROM pg_class WHERE relname = 'wide'}),
    't', 'a table with BRIN is frozen though it does not fit');

$node->stop;
done_testing();
