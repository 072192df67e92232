# Sorts a difference between two outputs of a statement into its category.
#
# Each rule removes from both outputs just what its category may change. A difference is explained
# only if the rest is equal, so no rule passes an error, or a missing or changed row of data.
package Judge::Rules;

use strict;
use warnings;

use Exporter   qw(import);
use List::Util qw(all any);

use Judge::Output qw(flatten parse_output row_text);
use Judge::Script qw(without_literals);

our @EXPORT_OK = qw(categories classify);

my %HEAP_NAME = (mmrel => 'heap', ttree => 'btree', mmhash => 'hash');
my $METHOD    = join q{|}, sort keys %HEAP_NAME;

my $PARENTHESES = qr/([(](?:[^()]++|(?-1))*[)])/;

my $PLAN_NODE = qr/\b(?:Seq|Index|Index Only|Bitmap Heap|Tid|Tid Range|Sample|Custom) Scan\b.* on /;

# Once a row is updated or deleted, even in vain, heap's cmin shows whatever is in the row's header,
# and mmrel's depends on when the row is pruned.
my $PHYSICAL_COLUMN = qr/\A(?:ctid|cmin|relpages|relall(?:visible|frozen)|reltoastrelid
    |brin_summarize_new_values
    |pg_(?:relation|table|indexes|total_relation|column)_size|pg_column_compression)\z/x;

sub _each_cell {
    my ($output, $change) = @_;
    for my $row (map { @{ $_->{rows} } } @{ $output->{tables} }) {
        $_ = $change->($_ // q{}) for @{$row};
    }
    return;
}

sub _drop_method_names {
    my ($output) = @_;
    my $rename = sub { $_[0] =~ s/\b($METHOD)\b/$HEAP_NAME{$1}/gr };
    $_ = $rename->($_) for @{ $output->{text} };
    _each_cell($output, $rename);
    return;
}

# Some tests pass EXPLAIN through a function, whose name the column then has.
sub _is_plan {
    my ($table) = @_;
    return @{ $table->{columns} } == 1
        && ($table->{columns}[0] eq 'QUERY PLAN'
        || $table->{columns}[0] =~ /explain/ && any { $_->[0] =~ $PLAN_NODE } @{ $table->{rows} });
}

# What stays of a plan that was run is how many rows it returned, and how many it changed.
sub _drop_plans {
    my ($output) = @_;
    for my $table (grep { _is_plan($_) } @{ $output->{tables} }) {
        my ($top, @below) = map { $_->[0] // q{} } @{ $table->{rows} };
        my @returned = ($top // q{}) =~ /[(]actual .*?(rows=\S+)/;
        $table->{rows} = [[@returned, grep { /\A(?:Conflicting )?Tuples\b/ } @below]];
    }
    return;
}

# The items of the statement's own ORDER BY, which is outside all parentheses.
sub _sort_keys {
    my ($sql) = @_;
    my ($keys) = $sql =~ s/$PARENTHESES/()/gr
        =~ /\border\s+by\s+(.*?)\s*(?:\b(?:limit|offset|fetch|for)\b|;|\z)/si
        or return;
    return map { s/(?:\s+(?:asc|desc|nulls\s+\w+|collate\s+\S+|using\s+\S+))+\z//ir }
        split /\s*,\s*/, $keys;
}

# Unlike that of a window or an aggregate, a subquery's ORDER BY may be meant to show in the result.
sub _has_sorted_subquery {
    my ($sql) = @_;
    while ($sql =~ /(?=$PARENTHESES)/g) {
        my $inside = substr $1, 1, -1;
        return 1 if $inside =~ /\A[\s(]*(?:select|table|values|with)\b/i && _sort_keys($inside);
    }
    return 0;
}

# Returns nothing for a key that is not plainly one of the table's columns.
sub _key_column {
    my ($table, $key) = @_;
    return $key - 1 if $key =~ /\A\d+\z/;
    my @columns = @{ $table->{columns} };
    my @matches = grep { $columns[$_] eq lc $key } 0 .. $#columns;
    return @matches == 1 ? $matches[0] : undef;
}

# Sorts each run of rows that the statement's ORDER BY leaves tied: all rows, if it has none.
sub _sort_ties {
    my ($table, @keys) = @_;
    my @columns = map { scalar _key_column($table, $_) } @keys;
    return if !all { defined } @columns;
    my (@runs, $last_key);
    for my $row (@{ $table->{rows} }) {
        my $key = row_text([@{$row}[@columns]]);
        push @runs,          [] if !@runs || $key ne $last_key;
        push @{ $runs[-1] }, $row;
        $last_key = $key;
    }
    $table->{rows} = [map { sort { row_text($a) cmp row_text($b) } @{$_} } @runs];
    return;
}

# Sorts the lines that match among themselves.
sub _sort_lines {
    my ($lines, $pattern) = @_;
    my @places = grep { $lines->[$_] =~ $pattern } 0 .. $#{$lines};
    @{$lines}[@places] = sort @{$lines}[@places];
    return;
}

# Only for one statement whose text shows its ORDER BY, which that of FETCH or EXECUTE does not.
sub _drop_row_order {
    my ($output, $sql) = @_;
    my ($verb) = $sql =~ /\A[\s(]*(select|table|with|insert|update|delete|merge|copy)\b/i;
    return if !$verb || $sql =~ /;\s*\S/;
    my @keys = _sort_keys($sql);
    return if !@keys && _has_sorted_subquery($sql);

    # Functions and triggers raise their notices in the order of the scan.
    _sort_lines($output->{text}, lc $verb eq 'copy' ? qr/\A(?![A-Z]+:  )/ : qr/\ANOTICE:  /);
    _sort_ties($_, @keys) for @{ $output->{tables} };
    return;
}

sub _drop_physical_columns {
    my ($output) = @_;
    for my $table (@{ $output->{tables} }) {
        my @columns = @{ $table->{columns} };
        for my $at (grep { $columns[$_] =~ $PHYSICAL_COLUMN } 0 .. $#columns) {
            $_->[$at] = q{} for @{ $table->{rows} };
        }
    }
    return;
}

# Each rule is applied on top of those before it, and the last that is needed names the category.
my @RULES = (
    ['method name'   => \&_drop_method_names],
    ['plan text'     => \&_drop_plans],
    ['physical size' => \&_drop_physical_columns],
    ['row order'     => \&_drop_row_order],
);

sub categories { return ('plan text', 'row order', 'method name', 'physical size') }

# Takes a pair whose outputs differ. Returns its category, or nothing.
sub classify {
    my ($pair) = @_;
    return if $pair->{cut} || $pair->{whole};
    my $sql     = without_literals($pair->{sql});
    my @outputs = map { parse_output(@{ $pair->{$_} }) } qw(heap mmrel);

    # Padding alone differs only if a value's own spaces do.
    return if flatten($outputs[0]) eq flatten($outputs[1]);
    for my $rule (@RULES) {
        my ($category, $drop) = @{$rule};
        $drop->($_, $sql) for @outputs;
        return $category if flatten($outputs[0]) eq flatten($outputs[1]);
    }
    return;
}

1;
