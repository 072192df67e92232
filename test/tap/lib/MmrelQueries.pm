# A seeded generator of tables, changes and queries, for mmrel's scans, joins and aggregates.
#
# No query's answer depends on its plan: equal values look the same, floats add up exactly, and only
# an aggregate's argument can fail.
package MmrelQueries;

use strict;
use warnings;

use Exporter qw(import);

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

# Each table but the first has a foreign key to the one before.
my @SIZES    = (40, 600, 2000, 3000);
my @SWITCHES = qw(link_join tree_merge tree_join hash_index_join hash_join sort_merge);

sub pick   { my @choices = @_; return $choices[ rand @choices ] }
sub chance { my ($percent) = @_; return rand(100) < $percent }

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

sub random_tables {
    my @statements;
    for my $number (0 .. $#SIZES) {
        my ($table, $size) = ("t$number", $SIZES[$number]);
        my $parents = $SIZES[ $number > 0 ? $number - 1 : 0 ];
        push @statements,
            "CREATE TABLE $table (id int PRIMARY KEY, parent int, "
            . join(', ', map {"$_ $COLUMNS{$_}[0]"} @COLUMNS) . ')',
            "INSERT INTO $table SELECT id, nullif(@{[ drawn($parents + 4) ]}, 0), "
            . join(', ', map { drawn_value($_, $size) } @COLUMNS)
            . " FROM generate_series(1, $size) id",
            "ALTER TABLE $table ADD added int DEFAULT 3",
            map { random_index($table) } 1 .. 6;
        push @statements,
            "ALTER TABLE $table ADD FOREIGN KEY (parent) REFERENCES t@{[ $number - 1 ]}"
            . ' ON DELETE SET NULL ON UPDATE CASCADE NOT VALID'
            if $number > 0;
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
            "$new.id > $old.id AND $new.id <= $old.id + 2 AND $old.id < 60");
    }
    push @keys, "$new.kind = " . pick("$old.kind", 1) if chance(25);
    push @keys, "$new.$key @{[ comparison() ]} $old.$key" if chance(15);
    push @keys, random_condition(pick($new, $old), 1) if chance(25);
    return join ' AND ', @keys;
}

# Returns FROM and WHERE, and the aliases.
sub random_source {
    my @tables = int rand @SIZES;
    my ($from, @conditions) = ("t$tables[0] a0");
    for my $number (1 .. pick(0, 1, 1, 1, 2, 2, 3)) {
        my $old   = int rand @tables;
        my $table = chance(60) ? abs($tables[$old] - 1) : int rand @SIZES;
        if (chance(30)) {
            push @conditions, pick('EXISTS', 'NOT EXISTS') . " (SELECT FROM t$table s$number WHERE "
                . join_condition("s$number", $table, "a$old", $tables[$old]) . ')';
            next;
        }
        my $alias = 'a' . @tables;
        $from .= pick(' JOIN', ' JOIN', ' JOIN', ' LEFT JOIN', ' LEFT JOIN', ' RIGHT JOIN')
            . " t$table $alias ON " . join_condition($alias, $table, "a$old", $tables[$old]);
        push @tables, $table;
    }
    my @aliases = map {"a$_"} 0 .. $#tables;
    push @conditions, random_condition(pick(@aliases), 0) for 1 .. pick(0, 0, 1, 1, 2);
    return ("FROM $from" . (@conditions ? ' WHERE ' . join ' AND ', @conditions : q{}), @aliases);
}

sub random_aggregate {
    my ($alias, $other) = @_;
    my $number = pick(
        (map {"$alias.$_"} qw(small medium big double amount ragged added)),
        "$alias.medium * $other.small - 7", "$alias.id / 7 % 5", "$alias.big * $other.kind",
        "$alias.amount * (1 - $other.amount)", "$alias.ragged + $other.medium",
        "coalesce($alias.amount, 0)", "$alias.small * $other.small");
    my $ordered   = pick(grep { !/flag|token/ } @COLUMNS);
    my $aggregate = pick(
        'count(*)', "count($alias.@{[ pick(@COLUMNS) ]})", "sum($number)", "sum($number)",
        "avg($number)", "min($alias.$ordered)", "max($alias.$ordered)", "max($number)",
        "bool_and($alias.flag)", "avg($alias.single)");
    return chance(15) ? "$aggregate FILTER (WHERE @{[ random_condition($other, 1) ]})" : $aggregate;
}

sub random_query {
    my ($source, @aliases) = random_source();
    my @columns = map {
        pick(@aliases) . q{.} . pick(@COLUMNS, @COLUMNS, 'id', 'parent', 'id % 50', 'word || 1')
    } 0 .. rand 2.5;
    my $columns    = join ', ', @columns;
    my $aggregates = join ', ', map { random_aggregate(pick(@aliases), pick(@aliases)) } 0 .. rand 3;
    my $having     = chance(20) ? ' HAVING count(*) > 1' : q{};
    my $rescanned  = ($source =~ /WHERE/ ? 'AND' : 'WHERE') . " $aliases[-1].small > n * 9";
    return pick(
        ("SELECT $columns $source") x 2,
        "SELECT DISTINCT $columns $source",
        ("SELECT $aggregates $source") x 2,
        ("SELECT $columns, $aggregates $source GROUP BY $columns$having") x 3,
        "SELECT n, q.* FROM generate_series(1, 3) n, LATERAL (SELECT $aggregates $source $rescanned) q",
    );
}

# Settings under which one join method or another has to be used, often with little memory.
sub random_settings {
    my @settings = ('mmrel.batch_cost_scale=0.001');
    my $kept     = pick(@SWITCHES);
    push @settings, map {"mmrel.enable_$_=off"} grep { $_ ne $kept && chance(85) } @SWITCHES;
    push @settings, 'mmrel.enable_batch_scan=off' if chance(10);
    push @settings, 'work_mem=64kB', 'hash_mem_multiplier=1' if chance(35);
    push @settings, map {"$_=0"} qw(parallel_setup_cost parallel_tuple_cost min_parallel_table_scan_size)
        if chance(15);
    return @settings;
}

1;
