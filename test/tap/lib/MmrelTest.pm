# What the TAP tests share: servers with mmrel loaded, crashes, and twin tables.
#
# Twins are tables of the same name in the schemas on_heap and in_memory. They get the same
# statements, so the heap table says what the mmrel table must hold.
package MmrelTest;

use strict;
use warnings;

use Carp qw(croak);
use Exporter qw(import);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw(
    answers_match change_settings crash fails_with has_extensions memory_used on_both overwrite
    processor_pid recovery_figure recovery_reaches rows_match start_node stay_on_one_cpu
    twins_match without_checksums
);

# Takes `settings`, lines for postgresql.conf, an `install_path`, and the options of Cluster's init.
sub start_node {
    my ($name, %options) = @_;
    my $settings = delete $options{settings} // [];
    my $node = PostgreSQL::Test::Cluster->new($name, install_path => delete $options{install_path});
    $node->init(%options);
    $node->append_conf('postgresql.conf', $_)
        for q{shared_preload_libraries = 'mmrel'}, 'log_statement = none', 'jit = off',
        @{$settings};
    $node->start;
    $node->safe_psql(
        'postgres',
        'CREATE EXTENSION mmrel; CREATE SCHEMA on_heap; CREATE SCHEMA in_memory');
    return $node;
}

# Options for initdb, where a test writes to a table's file. Checksums are the default from 18 on.
sub without_checksums {
    return PostgreSQL::Test::Cluster->new('probe')->pg_version >= 18 ? '--no-data-checksums' : ();
}

# Sends SIGKILL to all the server's processes, calls $while_down if given, and starts the server.
sub crash {
    my ($node, $while_down) = @_;
    my @children = split /\n/,
        $node->safe_psql('postgres',
        'SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()');
    $node->kill9;
    kill 'KILL', @children;

    # In a container the postmaster may linger as a zombie, which the lock files take for alive.
    unlink $node->data_dir . '/postmaster.pid', $node->host . '/.s.PGSQL.' . $node->port . '.lock';
    $while_down->() if $while_down;

    # The server refuses to start while a dying process is still attached to the old memory.
    my $deadline = time + $PostgreSQL::Test::Utils::timeout_default;
    while (1) {
        my $log_size = -s $node->logfile;
        last if $node->start(fail_ok => 1);
        croak 'the server did not recover'
            if time > $deadline
            || slurp_file($node->logfile, $log_size) !~ /still in use|already in use/;
        sleep 0.1;
    }
    return;
}

# Returns SQL that runs the statements once for each twin.
sub on_both {
    my ($statements) = @_;
    return <<~"SQL";
        SET search_path = on_heap; SET default_table_access_method = heap;
        $statements;
        SET search_path = in_memory; SET default_table_access_method = mmrel;
        $statements;
        RESET search_path; RESET default_table_access_method;
        SQL
}

# Checks that the statements succeed, and print the same for each twin.
sub answers_match {
    my ($node, $statements, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my %methods = (on_heap => 'heap', in_memory => 'mmrel');
    my %lines;
    for my $schema (qw(on_heap in_memory)) {
        my ($status, $stdout, $stderr) = $node->psql('postgres', <<~"SQL");
            SET search_path = $schema, public; SET default_table_access_method = $methods{$schema};
            $statements
            SQL
        return fail($name) || diag("$schema: $stderr") if $status != 0;
        $lines{$schema} = [ split /\n/, $stdout ];
    }
    return is_deeply($lines{in_memory}, $lines{on_heap}, $name);
}

# Creates the extensions, if the server has them all. The runner reports a note of "skip ...".
sub has_extensions {
    my ($node, @names) = @_;
    my $available = $node->safe_psql('postgres', 'SELECT name FROM pg_available_extensions');
    my @missing = grep { $available !~ /^$_$/m } @names;
    note("skip $_ is not installed") for @missing;
    return 0 if @missing;
    $node->safe_psql('postgres', join q{}, map {"CREATE EXTENSION $_;"} @names);
    return 1;
}

# A line for each table: its rows as a scan finds them, and as an index on its first column does.
sub _contents {
    my ($node, $database, $schema) = @_;
    return $node->safe_psql($database, <<~"SQL");
        SET enable_sort = off;
        SELECT format('SELECT %L, count(*), sum(hashtext(t::text)) FROM (TABLE %s %s) t',
                      relname, oid::regclass, route)
        FROM pg_class, unnest('{"", ORDER BY 1}'::text[]) route
        WHERE relnamespace = '$schema'::regnamespace AND relkind = 'r' ORDER BY relname, route \\gexec
        SQL
}

sub rows_match {
    my ($node, $name, $database) = @_;
    $database //= 'postgres';
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is(_contents($node, $database, 'in_memory'), _contents($node, $database, 'on_heap'),
        $name);
}

# Also runs mmrel.verify(), which waits for writers, prepared ones included.
sub twins_match {
    my ($node, $name, $database) = @_;
    $database //= 'postgres';
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    rows_match($node, $name, $database);
    is(
        $node->safe_psql($database, 'SELECT bool_and(mmrel.verify(table_name)) FROM mmrel.tables'),
        't', "$name: verified");
    return;
}

# Checks that the SQL fails with an error that matches, in psql's verbose form: "ERROR:  0A000: ...".
sub fails_with {
    my ($node, $sql, $error, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my (undef, undef, $stderr) = $node->psql('postgres', "\\set VERBOSITY verbose\n$sql");
    return like($stderr, qr/ERROR:\s+$error/, $name);
}

sub memory_used {
    my ($node) = @_;
    return $node->safe_psql('postgres', 'SELECT used_bytes FROM mmrel.memory');
}

# The arena keeps a frame for each CPU and size of block that it has served. On one CPU, memory_used
# varies by only a frame or so once the same work has been done before. Binds servers started
# afterwards.
sub stay_on_one_cpu {
    my ($cpu) = slurp_file('/proc/self/status') =~ /^Cpus_allowed_list:\s*(\d+)/m;
    system_or_bail('taskset', '--cpu-list', '--pid', $cpu, $$);
    return;
}

# Takes settings without their prefix. The server has signalled its processes when this returns.
sub change_settings {
    my ($node, %settings) = @_;
    my $loaded = $node->safe_psql('postgres', 'SELECT pg_conf_load_time()');
    $node->append_conf('postgresql.conf', "mmrel.$_ = $settings{$_}") for sort keys %settings;
    $node->reload;
    $node->poll_query_until('postgres', "SELECT pg_conf_load_time() > '$loaded'")
        or croak 'the server did not reload';
    return;
}

# Waits for the recovery processor to run.
sub processor_pid {
    my ($node) = @_;
    my $from = q{FROM pg_stat_activity WHERE backend_type = 'mmrel recovery processor'};
    $node->poll_query_until('postgres', "SELECT true $from") or croak 'no recovery processor';
    return $node->safe_psql('postgres', "SELECT pid $from");
}

sub _recovery_query {
    my ($table, $expression) = @_;
    return "SELECT $expression FROM mmrel.recovery WHERE table_name = 'in_memory.$table'::regclass";
}

# Evaluates an expression on a twin's row in mmrel.recovery.
sub recovery_figure {
    my ($node, $table, $expression) = @_;
    return $node->safe_psql('postgres', _recovery_query($table, $expression));
}

# Checks that a condition on that row comes true.
sub recovery_reaches {
    my ($node, $table, $condition, $name) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return ok($node->poll_query_until('postgres', _recovery_query($table, $condition)), $name);
}

sub overwrite {
    my ($path, $offset, $bytes) = @_;
    open my $file, '+<:raw', $path or croak "$path: $!";
    seek $file, $offset, 0 or croak "$path: $!";
    print {$file} $bytes or croak "$path: $!";
    close $file or croak "$path: $!";
    return;
}

1;
