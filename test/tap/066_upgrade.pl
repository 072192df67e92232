# pg_upgrade carries mmrel tables to a new cluster: from the server in OLD_INSTALLATION, if that is
# set, and otherwise from this version.

use strict;
use warnings;

use Carp      qw(croak);
use MmrelLoad qw(create_shop write_some);
use MmrelTest qw(crash on_both start_node twins_match);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $installation = $ENV{OLD_INSTALLATION};
my ($programs) = $installation ? "$installation/bin" : grep { -x "$_/pg_upgrade" } split /:/,
    $ENV{PATH};
my $old = do {
    local $ENV{TEMP_CONFIG} = $installation ? '/dev/null' : $ENV{TEMP_CONFIG};
    start_node('old', install_path => $installation, extra => ['--data-checksums']);
};
create_shop($old);
write_some($old, 100);
$old->safe_psql('postgres', on_both(<<~'SQL') . q{SELECT mmrel.checkpoint('in_memory.sale')});
    CREATE UNLOGGED TABLE cache (id int PRIMARY KEY, gone uuid, note text UNIQUE);
    INSERT INTO cache SELECT i, md5(i::text)::uuid, md5(i::text) FROM generate_series(1, 1000) i;
    ALTER TABLE cache DROP gone, ADD later int DEFAULT 5;
    CREATE TABLE part (id int PRIMARY KEY, note text) PARTITION BY LIST (id);
    CREATE TABLE part_rest PARTITION OF part DEFAULT;
    INSERT INTO part VALUES (1, repeat('large', 100000));
    CREATE MATERIALIZED VIEW total AS SELECT sum(amount) FROM sale
    SQL
write_some($old, 100);
my $SUMMARY = <<~'SQL';
    SELECT count(*), sum(hashtext(s::text)) FROM in_memory.sale s;
    TABLE in_memory.total;
    SELECT index_name::text, method FROM mmrel.indexes ORDER BY 1;
    SELECT constraint_name FROM mmrel.links
    SQL

# The latest minor releases note a version for each altered column, which earlier ones refuse.
$old->safe_psql('postgres',
    'UPDATE pg_attribute SET attoptions = NULL WHERE attoptions IS NOT NULL')
    if $installation;
my $summary = $old->safe_psql('postgres', $SUMMARY);
$old->stop;

my $new = PostgreSQL::Test::Cluster->new('new');
$new->init(extra => ['--data-checksums']);
$new->append_conf('postgresql.conf', q{shared_preload_libraries = 'mmrel'});

chdir $new->basedir or croak "chdir: $!";
$new->command_ok(
    [
        qw(pg_upgrade --no-sync), "--old-bindir=$programs",
        '--old-datadir',          $old->data_dir,
        '--new-datadir',          $new->data_dir,
        '--socketdir',            $new->host,
        '--old-port',             $old->port,
        '--new-port',             $new->port
    ],
    'pg_upgrade from ' . $old->pg_version . ' to ' . $new->pg_version
    )
    or diag(map { slurp_file($_) =~ /^(.*error:(?:.*\n){1,20})/m }
        glob $new->data_dir . '/pg_upgrade_output.d/*/log/*');
chdir q{/} or croak "chdir: $!";

$new->start;
is($new->safe_psql('postgres', $SUMMARY), $summary, 'the rows, indexes and links are as before');
twins_match($new, 'upgraded');
write_some($new, 100);
$new->safe_psql('postgres', 'VACUUM FREEZE');
crash($new);
twins_match($new, 'changed and recovered');

$new->stop;
done_testing();
