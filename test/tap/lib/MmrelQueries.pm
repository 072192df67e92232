# A seeded generator of tables, changes and queries, for mmrel's plan nodes.
#
# No query's answer depends on its plan: equal values look the same, floats add up exactly, and only
# an aggregate's argument can fail.
package MmrelQueries;

use strict;
use warnings;

use Exporter qw(import);
use MmrelExpressions qw(chance pick random_expression random_number random_test);

our @EXPORT_OK = qw(random_changes random_query random_settings random_tables);

# For each column: its type, the class of types that it can be compared with, and its value as a
# function of a number k.
my %COLUMNS = (
    small  => [ 'smallint', 'integer', 'k' ],
    medium => [ 'int',      'integer', 'k - 5' ],
    big    => [ 'bigint',   'integer', 'CASE k WHEN 7 THEN 4e18 WHEN 8 THEN -4e18 ELSE k END' ],
    single => [ 'real',     'float',   q{CASE k WHEN 3 THEN 'NaN' ELSE (k % 64 - 9) / 4::real END} ],
    double => [ 'float8', 'float', q{CASE k WHEN 3 THEN 'NaN' WHEN 4 THEN 'inf' ELSE k / 4::float8 END} ],
    amount => [ 'numeric(12,2)', 'numeric', 'k * 0.25 - 2' ],
    ragged => [
        'numeric', 'numeric',
        q{CASE k WHEN 5 THEN 'NaN' WHEN 6 THEN 1e40 ELSE trim_scale(k * 0.125) END}
    ],
    day => [ 'date', 'time', q{CASE k WHEN 2 THEN 'infinity' ELSE date '1999-12-20' + k END} ],
    moment => [ 'timestamp', 'time', q{timestamp '1999-12-20' + k * interval '12 hours'} ],
    word   => [ 'text',      'text', q{repeat('w', k % 7 * k % 31) || k} ],
    label  => [ 'varchar(40)', 'text',   q{repeat('w', k % 7 * k % 31) || k} ],
    padded => [ 'char(8)',     'padded', 'k::text' ],
    token  => [ 'uuid',        'uuid',   'md5(k::text)::uuid' ],
    flag   => [ 'boolean',     'few',    'k % 3 = 0' ],
    kind   => [ 'int',         'few',    'k % 3' ],
);
my @COLUMNS = sort keys %COLUMNS;
my @KEYS    = grep { $COLUMNS{$_}[1] ne 'few' && $_ ne 'single' } @COLUMNS;

# Only expressions read these.
my %OTHER_COLUMNS = (
    stamp => [ 'timestamptz', q{timestamptz '2024-03-01 00:00+00' + k * interval '5 hours 7 minutes'} ],
    doc   => [ 'jsonb', q{jsonb_strip_nulls(jsonb_build_object('kind', k % 3, 'name', 'w' || k % 20, 'rare', nullif(k % 9 > 0, true)))} ],
    list  => [ 'int[]', '(ARRAY[k % 5, k % 7, nullif(k % 11, 0)])[1:k % 4]' ],
);
my @OTHER_COLUMNS = sort keys %OTHER_COLUMNS;

# The last table is partitioned. Each other but the first has a foreign key to the one before.
my @SIZES    = (40, 600, 2000, 3000, 1500);
my @SWITCHES = qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge);

sub value_of {
    my ($column, $k) = @_;
    my ($type, undef, $value) = @{ $COLUMNS{$column} };
    return '(' . ($value =~ s/\bk\b/($k)/gr) . ")::$type";
}

sub constant_for { my ($column) = @_; return value_of($column, int rand pick(12, 80, 400)) }

sub partner_of {
    my ($column) = @_;
    return $column if $COLUMNS{$column}[1] eq 'few';
    return pick(grep { $COLUMNS{$_}[1] eq $COLUMNS{$column}[1] } @COLUMNS);
}

# An expression of the row's id.
sub drawn { my ($count) = @_; return '(hashint4(id + ' . int(rand 1e6) . ") & 2147483647) % $count" }

sub drawn_value {
    my ($column, $size) = @_;
    my $value = value_of($column, drawn(pick($size, int $size / 4)));
    return chance(50) ? $value : 'CASE WHEN ' . drawn(10) . " > 0 THEN $value END";
}

sub random_index {
    my ($table) = @_;
    my @columns = chance(70) ? pick(@KEYS, 'parent') : ('kind', pick(@KEYS));
    return "CREATE INDEX ON $table USING hash (@columns)" if @columns == 1 && chance(40);
    my $order = chance(20) ? ' DESC' : q{};
    return "CREATE INDEX ON $table (" . join(', ', map {"$_$order"} @columns) . ')';
}

# One is on heap.
sub partitions_of {
    my ($table) = @_;
    return "CREATE TABLE ${table}_low PARTITION OF $table FOR VALUES FROM (0) TO (100)",
        "CREATE TABLE ${table}_middle PARTITION OF $table FOR VALUES FROM (100) TO (200) USING heap",
        "CREATE TABLE ${table}_rest PARTITION OF $table DEFAULT";
}

sub random_tables {
    my @statements;
    for my $number (0 .. $#SIZES) {
        my ($table, $size) = ("t$number", $SIZES[$number]);
        my $parents = $SIZES[ $number > 0 ? $number - 1 : 0 ];
        my $is_partitioned = $number == $#SIZES;
        push @statements,
            "CREATE TABLE $table (id int PRIMARY KEY, parent int, "
            . join(', ', (map {"$_ $COLUMNS{$_}[0]"} @COLUMNS), map {"$_ $OTHER_COLUMNS{$_}[0]"} @OTHER_COLUMNS)
            . ($is_partitioned ? ') PARTITION BY RANGE (id)' : ')'),
            $is_partitioned ? partitions_of($table) : (),
            "INSERT INTO $table SELECT id, nullif(@{[ drawn($parents + 4) ]}, 0), "
            . join(', ', (map { drawn_value($_, $size) } @COLUMNS),
            map { $OTHER_COLUMNS{$_}[1] =~ s/\bk\b/'(' . drawn($size) . ')'/ger } @OTHER_COLUMNS)
            . " FROM generate_series(1, $size) id",
            "ALTER TABLE $table ADD added int DEFAULT 3",
            map { random_index($table) } 1 .. 6;
        push @statements,
            "ALTER TABLE $table ADD FOREIGN KEY (parent) REFERENCES t@{[ $number - 1 ]}"
            . ' ON DELETE SET NULL ON UPDATE CASCADE NOT VALID'
            if $number > 0 && !$is_partitioned;
        push @statements, "ANALYZE $table" if chance(80);
    }
    return join q{}, map {"$_;\n"} @statements;
}

sub random_changes {
    my @statements;
    for my $number (1 .. $#SIZES) {
        my ($table, $parents, $column) = ("t$number", 't' . ($number - 1), pick(@COLUMNS));
        push @statements,
            "UPDATE $table SET parent = NULL WHERE parent NOT IN (SELECT id FROM $parents) AND "
            . drawn(2) . ' = 0',
            "UPDATE $table c SET parent = (SELECT min(id) FROM $parents WHERE id > c.id % 37)"
            . " WHERE @{[ drawn(9) ]} = 0",
            "UPDATE $table SET $column = @{[ drawn_value($column, $SIZES[$number]) ]}, added = id % 5"
            . " WHERE @{[ drawn(5) ]} = 0 AND parent IN (SELECT id FROM $parents)",
            "DELETE FROM $table WHERE @{[ drawn(40) ]} = 0";
    }
    return join q{}, map {"$_;\n"} @statements;
}

sub comparison { return pick(qw(= <> < <= > >= < >)) }

sub random_condition {
    my ($alias, $depth) = @_;
    my $column = pick(@COLUMNS);
    my $other  = partner_of($column);
    my @kinds  = (
        (sub { "$alias.$column @{[ comparison() ]} " . constant_for($other) }) x 4,
        sub { constant_for($other) . " @{[ comparison() ]} $alias.$column" },
        sub { "$alias.$column @{[ comparison() ]} (SELECT " . constant_for($other) . ')' },
        sub { "$alias.$column @{[ comparison() ]} $alias.$other" },
        sub { "$alias.$column IS " . pick('NULL', 'NOT NULL', 'NOT NULL') },
        sub {
            "$alias.$column @{[ pick('IN', 'NOT IN') ]} ("
                . join(', ', (map { constant_for($column) } 0 .. rand 20), chance(10) ? 'NULL' : ())
                . ')';
        },
        sub { pick("$alias.flag", "NOT $alias.flag", "$alias.added = 3", "$alias.kind = 1") },
        sub { pick("$alias.word LIKE '%1%'", "$alias.id % 3 <> 1", "$alias.id < " . int rand 300) },
        sub { "$alias.id @{[ comparison() ]} (SELECT @{[ int rand 300 ]})" },
        (sub { random_test($alias) }) x 3,
    );
    return pick(@kinds)->() if $depth > 1 || chance(75);
    my @parts = map { random_condition($alias, $depth + 1) } 1 .. 2;
    return '(' . join(pick(' OR ', ' OR ', ' AND '), @parts) . ')';
}

# The tables are numbers, and so are their aliases' ends.
sub join_condition {
    my ($new, $new_table, $old, $old_table) = @_;
    my $key = pick(@KEYS);
    my @keys = ("$new.$key = $old." . (partner_of($key) =~ s/single/double/r));
    if (abs($new_table - $old_table) == 1 && chance(60)) {
        @keys = $new_table < $old_table ? "$new.id = $old.parent" : "$new.parent = $old.id";
    }
    elsif (chance(35)) {
        @keys = pick(
            "$new.id = $old.id", "$new.id = $old.big", "$new.id = $old.medium + 1",
            "$new.id > $old.id AND $new.id <= $old.id + 2 AND $old.id < 60",
            "$new.small + $old.small < 9 AND $new.id < 90 AND $old.id < 300");
    }
    push @keys, "$new.kind = " . pick("$old.kind", 1) if chance(25);
    push @keys, "$new.$key @{[ comparison() ]} $old.$key" if chance(15);
    push @keys, random_condition(pick($new, $old), 1) if chance(25);
    return join ' AND ', @keys;
}

# A table, or a subquery with its columns.
sub random_table {
    my ($table) = @_;
    return "t$table" if chance(80);
    my $rows = "SELECT * FROM t$table WHERE " . random_condition("t$table", 1);
    return pick(
        "($rows OFFSET 0)",
        "(WITH kept AS MATERIALIZED ($rows) TABLE kept)",
        "($rows ORDER BY word, id LIMIT 700)",
        "(SELECT DISTINCT ON (small) * FROM t$table ORDER BY small, id)",
        "(SELECT * FROM t$table WHERE id % 2 = 0 UNION ALL $rows AND id % 2 = 1)",
        "(SELECT *, count(*) OVER () FROM t$table)",
        "(SELECT * FROM t$table WHERE (SELECT true))");
}

# Returns FROM and WHERE, and the aliases.
sub random_source {
    my @tables = int rand @SIZES;
    my ($from, @conditions) = (random_table($tables[0]) . ' a0');
    for my $number (1 .. pick(0, 1, 1, 1, 2, 2, 3)) {
        my $old   = int rand @tables;
        my $table = chance(60) ? abs($tables[$old] - 1) : int rand @SIZES;
        if (chance(30)) {
            push @conditions, pick('EXISTS', 'NOT EXISTS') . " (SELECT FROM t$table s$number WHERE "
                . join_condition("s$number", $table, "a$old", $tables[$old]) . ')';
            next;
        }
        my $alias = 'a' . @tables;
        my $condition = join_condition($alias, $table, "a$old", $tables[$old]);
        # The server has a full join only with an equality that it can hash, unlike a date's with a timestamp.
        my $hashes = $condition =~ /^\w+\.(?!day|moment)\w+ = /;
        my @kinds = ('JOIN', 'JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', $hashes ? 'FULL JOIN' : ());
        $from .= " @{[ pick(@kinds) ]} @{[ random_table($table) ]} $alias ON $condition";
        push @tables, $table;
    }
    my @aliases = map {"a$_"} 0 .. $#tables;
    push @conditions, random_condition(pick(@aliases), 0) for 1 .. pick(0, 0, 1, 1, 2);
    return ("FROM $from WHERE " . join(' AND ', 'true', @conditions), @aliases);
}

# Orders all rows of a source.
sub total_order {
    my @aliases = @_;
    return join ', ', (map { random_key(@aliases) . pick(q{}, ' DESC', ' NULLS FIRST') } 0 .. rand 2), map {"$_.id"} @aliases;
}

sub random_key {
    my @aliases = @_;
    return random_expression(@aliases) if chance(25);
    return pick(@aliases) . q{.} . pick(@COLUMNS, @COLUMNS, 'id', 'parent', 'id % 50', 'word || 1');
}

# One that can also be a window function.
sub plain_aggregate {
    my ($alias, $other, $may_fail) = @_;
    my $number = pick(
        (map {"$alias.$_"} qw(small medium big double amount ragged added)),
        "$alias.medium * $other.small - 7", "$alias.id / 7 % 5", "$alias.amount * (1 - $other.amount)",
        "$alias.ragged + $other.medium", "coalesce($alias.amount, 0)",
        $may_fail ? ("$alias.big * $other.kind", "$alias.small * $other.small") : (),
        map { random_number($alias, $other) } 1 .. 3);
    my $ordered = pick(grep { !/flag|token/ } @COLUMNS);
    return pick(
        'count(*)', "count($alias.@{[ pick(@COLUMNS) ]})", "sum($number)", "sum($number)",
        "avg($number)", "min($alias.$ordered)", "max($alias.$ordered)", "max(($number)::float8)",
        "bool_and($alias.flag)", "avg($alias.single)", "bit_or($alias.medium)",
        pick(qw(stddev var_pop stddev_pop variance)) . "($alias.@{[ pick(qw(small big amount ragged)) ]})");
}

sub random_aggregate {
    my @aliases = @_;
    my ($key, $order) = (random_key(@aliases), total_order(@aliases));
    my $alias     = pick(@aliases);
    my $aggregate = chance(65) ? plain_aggregate($alias, pick(@aliases), 1) : pick(
        "count(DISTINCT $key)", "count(DISTINCT ($key, $alias.kind))", "sum(DISTINCT $alias.amount)",
        "array_agg(DISTINCT $key)", "array_agg($key ORDER BY $order)", "string_agg($alias.word, ',' ORDER BY $order)",
        "corr($alias.medium, $alias.single ORDER BY $order)", "stddev($alias.single ORDER BY $order)",
        "percentile_cont(0.3) WITHIN GROUP (ORDER BY $alias.medium)",
        "percentile_disc('{0, 0.5, NULL, 1}'::float8[]) WITHIN GROUP (ORDER BY $key DESC)",
        "mode() WITHIN GROUP (ORDER BY $key)", "rank(5) WITHIN GROUP (ORDER BY $alias.small)",
        "sum($alias.kind * interval '1 day')", "avg($alias.kind * interval '1 day')", "max($alias.list)");
    return chance(15) ? "$aggregate FILTER (WHERE @{[ random_condition(pick(@aliases), 1) ]})" : $aggregate;
}

# A function that tells peers apart gets a total order.
sub random_window_function {
    my @aliases = @_;
    my ($value, $count) = (random_key(@aliases), pick(1, 2, 7, 1500));
    my $partition = chance(70) ? 'PARTITION BY ' . pick(random_key(@aliases), "$aliases[0].kind") : q{};
    my $by_peers  = "$partition " . (chance(85) ? 'ORDER BY ' . random_key(@aliases) : q{});
    my $by_rows   = "$partition ORDER BY " . total_order(@aliases);
    my $rows      = 'ROWS BETWEEN ' . pick(
        'UNBOUNDED PRECEDING AND CURRENT ROW', '3 PRECEDING AND CURRENT ROW', '2 PRECEDING AND 5 FOLLOWING',
        '9 PRECEDING AND 2 PRECEDING', '1 FOLLOWING AND 4 FOLLOWING', 'UNBOUNDED PRECEDING AND 3 PRECEDING',
        'CURRENT ROW AND 1 FOLLOWING EXCLUDE CURRENT ROW');
    my $range     = pick(q{}, q{}, 'RANGE BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING');
    my $aggregate = plain_aggregate(pick(@aliases), pick(@aliases), 0);
    return pick(
        pick(qw(rank dense_rank percent_rank cume_dist)) . "() OVER ($by_peers)",
        pick('row_number()', "ntile($count)") . " OVER ($by_rows)",
        pick("lag($value)", "lead($value, $count)", "lag($value, -2, $value)") . " OVER ($by_rows)",
        pick("first_value($value)", "last_value($value)", "nth_value($value, $count)") . " OVER ($by_rows @{[ pick($rows, $range) ]})",
        "$aggregate OVER ($by_peers $range)",
        "$aggregate FILTER (WHERE $aliases[0].flag) OVER ($by_rows $rows)",
        "$aggregate OVER ($by_rows $rows)",
        "count(*) OVER ($by_peers RANGE BETWEEN CURRENT ROW AND @{[ pick('CURRENT ROW', 'UNBOUNDED FOLLOWING') ]})");
}

# Changes a table by a join in which each of its rows has at most one partner.
sub random_change {
    my ($table, $other) = map { 1 + int rand $#SIZES } 1 .. 2;
    my $where = join ' AND ', random_condition('a0', 0),
        pick('true', 'a0.parent = a1.id', 'a0.id = a1.id + 1 AND ' . random_condition('a1', 0));
    my $with = $where =~ /a1/ ? "t$other a1" : undef;
    return pick(
        "UPDATE t$table a0 SET word = a0.word || 'x', added = a0.kind" . ($with ? " FROM $with" : q{}),
        "DELETE FROM t$table a0" . ($with ? " USING $with" : q{}))
        . " WHERE $where RETURNING a0.id, a0.word, a0.added";
}

sub random_query {
    return random_change() if chance(6);
    my ($source, @aliases) = random_source();
    my %columns    = map { random_key(@aliases) => 1 } 0 .. rand 2.5;
    my @columns    = sort keys %columns;
    my $columns    = join ', ', @columns;
    my $aggregates = join ', ', map { random_aggregate(@aliases) } 0 .. rand 3;
    my $windows    = join ', ', map { random_window_function(@aliases) } 0 .. rand 2;
    my $having     = chance(20) ? ' HAVING count(*) > 1' : q{};
    my $sets       = pick("ROLLUP ($columns)", "CUBE ($columns)", "GROUPING SETS (($columns), ($columns[0]), ())");
    my $order      = total_order(@aliases);
    my $limit      = pick(q{}, 'LIMIT 10', 'LIMIT 900 OFFSET 5', 'LIMIT (SELECT 3)');
    my $rescanned  = "$source AND $aliases[-1].small > n * 9";
    return pick(
        ("SELECT $columns $source") x 2,
        "SELECT DISTINCT $columns $source",
        ("SELECT $aggregates $source") x 2,
        ("SELECT $columns, $aggregates $source GROUP BY $columns$having") x 3,
        "SELECT $columns, grouping($columns), $aggregates $source GROUP BY $sets$having",
        ("SELECT row_number() OVER (), * FROM (SELECT $columns $source ORDER BY $order $limit) sorted") x 2,
        "SELECT DISTINCT ON ($columns) $columns, $aliases[-1].id $source ORDER BY $columns, $order",
        ("SELECT $aliases[0].id, $windows $source") x 3,
        "SELECT * FROM (SELECT $columns, row_number() OVER (@{[ chance(60) ? qq{PARTITION BY $columns[0]} : q{} ]}"
            . " ORDER BY $order) AS place $source) ranked WHERE place <= 3",
        map {"SELECT n, q.* FROM generate_series(1, 3) n, LATERAL ($_) q"} pick(
            "SELECT $aggregates $rescanned", "SELECT $windows $rescanned", "SELECT $columns $rescanned ORDER BY $order LIMIT n * 2"),
    );
}

# Settings under which one join method or another has to be used, often with little memory.
sub random_settings {
    my @settings = ('mmrel.batch_cost_scale=0.001');
    my $kept     = pick(@SWITCHES);
    push @settings, map {"mmrel.enable_$_=off"} grep { $_ ne $kept && chance(85) } @SWITCHES;
    push @settings, 'mmrel.enable_batch_scan=off' if chance(10);
    push @settings, 'enable_seqscan=off' if chance(15);
    push @settings, 'work_mem=64kB', 'hash_mem_multiplier=1' if chance(35);
    push @settings, map {"$_=0"} qw(parallel_setup_cost parallel_tuple_cost min_parallel_table_scan_size)
        if chance(15);
    return @settings;
}

1;
