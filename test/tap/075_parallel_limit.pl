# No process but the postmaster sets the memory limit.

use strict;
use warnings;

use MmrelTest               qw(start_node);
use Test::More;

my $MEGABYTE = 1024 * 1024;

my $node = start_node(
    'process',
    settings => [ 'mmrel.memory_limit = 64MB' ]);

# A session takes no reload during a statement, so its workers get the limit of before.
my $force = $node->pg_version >= 16 ? 'debug_parallel_query' : 'force_parallel_mode';
my (undef, undef, $stderr) = $node->psql('postgres', <<~"SQL");
    CREATE FUNCTION limit_in_force() RETURNS text LANGUAGE plpgsql AS \$\$ BEGIN
      RETURN current_setting('mmrel.memory_limit') || ' ' || (mmrel.memory_usage()).limit_bytes / $MEGABYTE;
    END \$\$;
    ALTER SYSTEM SET mmrel.memory_limit = '96MB';
    DO \$\$ BEGIN
      PERFORM pg_reload_conf();
      WHILE limit_in_force() <> '64MB 96' LOOP PERFORM pg_sleep(0.01); END LOOP;
      SET LOCAL $force = on;
      PERFORM count(*) FROM pg_class;
      SET LOCAL $force = off;
      RAISE NOTICE 'set and in force: %', limit_in_force();
    END \$\$
    SQL
like($stderr, qr/set and in force: 64MB 96$/m, 'a parallel worker leaves the limit alone');

$node->stop;
done_testing();
