# A write load that treats both twins alike in every transaction, so that any snapshot, on any
# server that has the changes, must find them equal.
package MmrelLoad;

use strict;
use warnings;

use Carp     qw(croak);
use Exporter qw(import);
use IPC::Run;
use MmrelTest qw(on_both);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;

our @EXPORT_OK = qw(
    create_shop pgbench_scripts replay shop_checks start_load start_standby stop_load write_some
);

my $TABLES = <<~'SQL';
    CREATE TABLE client (id int PRIMARY KEY, visits int, note text);
    CREATE TABLE sale (id int PRIMARY KEY, client int REFERENCES client, amount int, memo text);
    CREATE INDEX ON sale USING hash (client);
    CREATE INDEX ON sale (amount);
    CREATE INDEX ON sale USING gin (to_tsvector('simple', left(memo, 8)));
    INSERT INTO client SELECT i, 0, '' FROM generate_series(1, 50) i;
    INSERT INTO sale SELECT i, i % 50 + 1, i % 100, md5(i::text) FROM generate_series(1, 2000) i
    SQL

# TWIN stands for the schema. A sale belongs to the client that :b names, which is locked.
my %WRITES = (
    'visit@4' =>
        q{UPDATE TWIN.client SET visits = visits + 1, note = repeat('n', :a) WHERE id = :b},
    'sell@4' => q{INSERT INTO TWIN.sale VALUES (:id, :b, :a, repeat('m', :a * :a / 2))}
        . ' ON CONFLICT (id) DO UPDATE SET amount = :a',
    'note@2'   => q{UPDATE TWIN.sale SET memo = :a::int || 'th' WHERE id = :id},
    'refund@3' => 'DELETE FROM TWIN.sale WHERE id = :id',
    'regret@1' => 'SAVEPOINT s; DELETE FROM TWIN.sale WHERE client = :b;'
        . ' UPDATE TWIN.client SET visits = -1 WHERE id = :b; ROLLBACK TO s'
);

my %READS = (
    scan => 'SELECT sum(hashtext(s::text)) FROM TWIN.sale s',
    key  => 'SELECT max(hashtext(s::text)) FROM TWIN.sale s WHERE id = :id',
    tree => 'SELECT sum(id) FROM TWIN.sale WHERE amount BETWEEN :a AND :a + 2',
    hash => 'SELECT sum(amount) FROM TWIN.sale WHERE client = :b',
    link =>
        'SELECT sum(visits * amount + length(note)) FROM TWIN.sale s JOIN TWIN.client c ON c.id = client',
    gin => q{SELECT count(*) FROM TWIN.sale WHERE to_tsvector('simple', left(memo, 8)) @@ '7th'}
);

my $runs = 0;

sub _for_twins {
    my ($sql) = @_;
    return map { $sql =~ s/TWIN/$_/gr } qw(on_heap in_memory);
}

sub create_shop {
    my ($node) = @_;
    $node->safe_psql('postgres', on_both($TABLES) . 'ANALYZE');
    return;
}

# Takes scripts by their names and weights, and returns pgbench's options for them.
sub pgbench_scripts {
    my ($node, %scripts) = @_;
    my @options;
    for my $name (sort keys %scripts) {
        my $file = $node->basedir . '/' . ($name =~ s/@.*//r);
        unlink $file;
        append_to_file($file,
            "\\set a random(1, 100)\n\\set b random(1, 50)\n\\set id 50 * random(1, 60) + :b - 1\n"
                . $scripts{$name});
        push @options, '--file', $node->basedir . "/$name";
    }
    return @options;
}

# Options for pgbench that fail if the twins differ.
sub shop_checks {
    my ($node) = @_;
    return pgbench_scripts(
        $node,
        map {
                  $_ => 'SELECT 1 / (('
                . join(') IS NOT DISTINCT FROM (', _for_twins($READS{$_}))
                . "))::int;\n"
        } keys %READS
    );
}

sub _writers {
    my ($node, @options) = @_;
    my %scripts = map {
        $_ => join ";\n",
            'BEGIN', 'SELECT pg_advisory_xact_lock(:b)', _for_twins($WRITES{$_}), "COMMIT;\n"
    } keys %WRITES;
    return [
        qw(pgbench -n -c 3),              @options,
        pgbench_scripts($node, %scripts), $node->connstr('postgres') ];
}

# Runs 3 times this many transactions.
sub write_some {
    my ($node, $count) = @_;
    my $output = q{};
    IPC::Run::run(_writers($node, '-t', $count, '--random-seed', ++$runs), '>&', \$output)
        or croak $output;
    return;
}

sub start_load {
    my ($node) = @_;
    my $load = { output => q{} };
    $load->{run} = IPC::Run::start(_writers($node, qw(-T 3600 -R 1500)), '>&', \$load->{output});
    return $load;
}

# The load says nothing unless a statement has failed.
sub stop_load {
    my ($load) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    $load->{run}->kill_kill;
    return unlike($load->{output}, qr/ERROR|FATAL/, 'the load ran without an error');
}

# Takes lines for postgresql.conf.
sub start_standby {
    my ($primary, $name, @settings) = @_;
    $primary->backup($name);
    my $standby = PostgreSQL::Test::Cluster->new($name);
    $standby->init_from_backup($primary, $name, has_streaming => 1);
    $standby->append_conf('postgresql.conf', $_) for @settings;
    $standby->start;
    return $standby;
}

# Waits until the standby has replayed all that the primary has written. The commit flushes it.
sub replay {
    my ($primary, $standby) = @_;
    my $position =
        $primary->safe_psql('postgres', q{SELECT pg_logical_emit_message(true, 'flush', '')});
    $standby->poll_query_until('postgres', "SELECT pg_last_wal_replay_lsn() > '$position'")
        or croak 'the standby did not catch up';
    return;
}

1;
