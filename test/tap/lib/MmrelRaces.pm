# Repeatable races. One session is paused at a test point (see pg/test_points.h) while others act,
# or are seen to wait. Every step waits for a state of the server, never for a time, and dies if
# that state does not come.
#
# An object of this class is a psql session. It prefers indexes, and `item` is the mmrel twin.
package MmrelRaces;

use strict;
use warnings;

use Carp qw(croak);
use Exporter qw(import);
use MmrelTest qw(crash on_both start_node);
use Test::More;

our @EXPORT_OK = qw(
    arm await_any_pause await_pause await_wait crash_with_sessions create_items new_items observe
    read_items release session start_race_node stop_with_sessions
);

# By the name of their server.
my (%sessions, %observers);

# No background work runs, so that only a test's own sessions reach the points.
sub start_race_node {
    my ($name, %options) = @_;
    unshift @{ $options{settings} }, 'autovacuum = off', 'mmrel.recovery_processor = off',
        q{search_path = 'public, in_memory'};
    my $node = start_node($name, %options);
    $node->safe_psql('postgres', <<~'SQL');
        CREATE FUNCTION arm(text, int) RETURNS void
          AS '$libdir/mmrel', 'mmrel_arm_pause_point' LANGUAGE c;
        CREATE FUNCTION paused_at(text) RETURNS int
          AS '$libdir/mmrel', 'mmrel_paused_at' LANGUAGE c;
        CREATE FUNCTION resume(text) RETURNS void AS '$libdir/mmrel', 'mmrel_resume' LANGUAGE c;
        CREATE PROCEDURE await(condition text) LANGUAGE plpgsql AS $$
        DECLARE
          met bool;
        BEGIN
          LOOP
            EXECUTE 'SELECT ' || condition INTO met;
            EXIT WHEN met;
            PERFORM pg_sleep(0.001), pg_stat_clear_snapshot();
            COMMIT;  -- An old snapshot would hold back the horizon.
          END LOOP;
        END $$;
        SQL
    return $node;
}

# Returns SQL that adds the items with these ids to one twin.
sub new_items {
    my ($first, $last) = @_;
    return "INSERT INTO item SELECT i, i, 0, 0, md5(i::text) FROM generate_series($first, $last) i";
}

# Makes the twins anew. `id` has a unique ttree, `code` a unique mmhash and `grade` a plain ttree, so
# an update of `grade` moves the row without changing a key.
sub create_items {
    my ($node, $count) = @_;
    observe($node, on_both(<<~"SQL"));
        DROP TABLE IF EXISTS item;
        CREATE TABLE item (id int PRIMARY KEY, code int, grade int, n int, note text);
        CREATE UNIQUE INDEX item_code ON item USING mmhash (code);
        CREATE INDEX item_grade ON item (grade);
        @{[ new_items(1, $count) ]}
        SQL
    return;
}

# Returns SQL that sums up a twin's items: those of a range through both unique indexes, or else all
# of them, and then also by a scan.
sub read_items {
    my ($schema, @range) = @_;
    my ($first, $last) = @range ? @range : (1, 12_000);
    my $sum = "SELECT count(*), sum(hashtext(item::text)) FROM $schema.item";
    return join ';', "$sum WHERE id BETWEEN $first AND $last",
        "$sum WHERE code = ANY (ARRAY(SELECT generate_series($first, $last)))", @range ? () : $sum;
}

sub session {
    my ($node) = @_;
    my $psql = $node->background_psql(
        'postgres',
        on_error_stop => 0,
        extra_params  => ['--set=VERBOSITY=sqlstate']);
    $psql->set_query_timer_restart;
    my $self = bless { node => $node, psql => $psql }, __PACKAGE__;
    $self->{pid} = $self->run(
        'SET enable_seqscan = off; SET client_min_messages = warning; SELECT pg_backend_pid()');
    push @{ $sessions{ $node->name } }, $self;
    return $self;
}

# Runs SQL in a session that is never paused.
sub observe {
    my ($node, $sql) = @_;
    return ($observers{ $node->name } //= session($node))->run($sql);
}

sub await {
    my ($node, $condition) = @_;
    observe($node, "CALL await(\$\$$condition\$\$)");
    return;
}

sub arm {
    my ($node, $point, $pid) = @_;
    observe($node, "SELECT arm('$point', $pid)");
    return;
}

sub await_pause {
    my ($node, $point, $pid) = @_;
    return await($node, "paused_at('$point') = $pid");
}

# Returns the id of the process that has paused.
sub await_any_pause {
    my ($node, $point) = @_;
    await($node, "paused_at('$point') IS NOT NULL");
    return observe($node, "SELECT paused_at('$point')");
}

# Lets the process go on that is paused at the point. It must have been there all along.
sub release {
    my ($node, $point, $pid) = @_;
    observe($node, "SELECT paused_at('$point')") eq $pid or croak "$pid is not paused at $point";
    observe($node, "SELECT resume('$point')");
    return;
}

# Waits until the process waits for a 'lock', or in one of mmrel's wait events. Before PostgreSQL 17
# those are all called "Extension".
sub await_wait {
    my ($node, $event, $pid) = @_;
    my $waits =
        $event eq 'lock'
        ? 'pg_locks WHERE NOT granted'
        : "pg_stat_activity WHERE wait_event IN ('$event', 'Extension')";
    return await($node, "EXISTS (SELECT FROM $waits AND pid = $pid)");
}

sub _forget_sessions {
    my ($node) = @_;
    delete $observers{ $node->name };
    return map { $_->{psql} } @{ delete $sessions{ $node->name } };
}

# Each psql ends by itself, since its server process is gone and its input is closed.
sub crash_with_sessions {
    my ($node) = @_;
    crash($node, sub { $_->{run}->finish for _forget_sessions($node) });
    return;
}

sub stop_with_sessions {
    my ($node) = @_;
    $_->quit for _forget_sessions($node);
    $node->stop;
    return;
}

# Sends the statements, and does not wait for them.
sub start {
    my ($self, $sql) = @_;
    my $psql = $self->{psql};
    $psql->{stdin} .= "$sql;\n";
    $psql->{run}->pump_nb while length $psql->{stdin};
    return;
}

# Waits for the statements. Returns their rows, and then a line such as "ERROR 23505" for each error.
sub finish {
    my ($self) = @_;
    my $psql = $self->{psql};
    my @lines = grep {length} split /\n/, $psql->query(q{});
    push @lines, map { s/^psql:\S+ (\w+):\s+/$1 /r } grep {length} split /\n/, $psql->{stderr};
    $psql->{stderr} = q{};
    return join "\n", @lines;
}

sub attempt {
    my ($self, $sql) = @_;
    $self->start($sql);
    return $self->finish;
}

# The same, but dies of an error or a warning.
sub run {
    my ($self, $sql) = @_;
    my $output = $self->attempt($sql);
    croak "$output: $sql" if $output =~ /^(?:ERROR|FATAL|WARNING) /m;
    return $output;
}

# Commits the statements on both twins.
sub change {
    my ($self, $statements) = @_;
    return $self->run('BEGIN;' . on_both($statements) . 'COMMIT');
}

# Starts the statements, and returns when they have reached the point. If the session is paused, it
# takes no statements and goes on to the point from where it is.
sub pause_at {
    my ($self, $point, $sql) = @_;
    arm($self->{node}, $point, $self->{pid});
    defined $self->{point} ? $self->go_on : $self->start($sql);
    await_pause($self->{node}, $self->{point} = $point, $self->{pid});
    return;
}

# Starts the statements, and returns when they wait for the event of await_wait.
sub block_on {
    my ($self, $event, $sql) = @_;
    defined $self->{point} ? $self->go_on : $self->start($sql);
    return await_wait($self->{node}, $event, $self->{pid});
}

sub go_on {
    my ($self) = @_;
    return release($self->{node}, delete $self->{point}, $self->{pid});
}

# Ends the pause, and returns what finish does.
sub resume {
    my ($self) = @_;
    $self->go_on;
    return $self->finish;
}

# Checks that read_items finds the same in both twins.
sub reads_match {
    my ($self, $name, @range) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    return is($self->attempt(read_items('in_memory', @range)),
        $self->run(read_items('on_heap', @range)), $name);
}

1;
