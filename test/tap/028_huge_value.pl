# A value of 500 MB through an insert, updates of its neighbours, crashes and VACUUM FULL.

use strict;
use warnings;

use Carp      qw(croak);
use Fcntl     qw(LOCK_EX);
use MmrelTest qw(crash memory_used start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $MEGABYTE = 1024 * 1024;

# Runs on several servers at once take turns, since each would count on the same free memory.
open my $meminfo, '<', '/proc/meminfo' or croak "meminfo: $!";    ## no critic (RequireBriefOpen)
flock $meminfo, LOCK_EX or croak "meminfo: $!";
my ($free_kilobytes) = slurp_file('/proc/meminfo') =~ /^MemAvailable:\s+(\d+)/m;
plan skip_all => 'it needs 5 GB of free memory' if $free_kilobytes < 5 * $MEGABYTE;

# Under this wal_level a file skips WAL in the transaction that makes it, which halves the time.
my $node = start_node(
    'huge',
    settings => [
        'mmrel.memory_limit = 2GB', 'autovacuum = off', 'mmrel.recovery_processor = off',
        'wal_level = minimal'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# The period is a prime, so a piece that is out of place shows.
my $NOISE = q{(SELECT string_agg(md5(i::text), '') FROM generate_series(1, 400) i)};
my $VALUE = qq{repeat(left($NOISE, 10007), 52393)};
my ($size, $hash) = split /[|]/, sql(<<~"SQL");
    BEGIN;
    CREATE TABLE item (id int PRIMARY KEY, n int, body text) USING mmrel;
    INSERT INTO item VALUES (2, 0, 'small');
    INSERT INTO item VALUES (1, 0, $VALUE) RETURNING octet_length(body), hashtext(body);
    COMMIT;
    SQL
cmp_ok($size, '>=', 500 * $MEGABYTE, 'the value is stored');

sub row_is {
    my ($neighbours, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is(sql('SELECT id, n, octet_length(body), hashtext(body) FROM item WHERE id <> 2'),
        "$neighbours|$size|$hash", $name);
}

# Each writer also sorts some of the long log, which takes WAL of its own.
my $start = sql('SELECT pg_current_wal_insert_lsn()');
sql('UPDATE item SET n = 1; UPDATE item SET id = 3 WHERE id = 1');
cmp_ok(sql("SELECT pg_current_wal_insert_lsn() - '$start'"),
    '<', $size / 4, 'updates of its neighbours do not log it again');
row_is('3|1', 'and leave it as it was');

crash($node);
row_is('3|1', 'it is recovered from the log');
sql('VACUUM FULL item');
cmp_ok(memory_used($node), '<', 1.1 * $size, 'VACUUM FULL leaves one copy in memory');
sql(q{UPDATE item SET n = 2});
crash($node);
row_is('3|2', 'it is recovered from the new file');

sql('TRUNCATE item');
cmp_ok(memory_used($node), '<', 10 * $MEGABYTE, 'its memory is given back');

$node->stop('immediate');
done_testing();
