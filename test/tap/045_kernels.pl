# Each kernel gives what the server's own function gives, results and errors alike. The test walks
# mmrel.kernels, so a new kernel is tested as soon as it is in the table.

use strict;
use warnings;

use File::Basename qw(dirname);
use MmrelTest qw(start_node);
use PostgreSQL::Test::Utils qw(slurp_file);
use Test::More;

my $node = start_node(
    'kernels',
    extra    => [ '--encoding=UTF8', '--locale=en_US.UTF-8' ],
    settings => ['max_parallel_workers_per_gather = 0']);
sub sql { return $node->safe_psql('postgres', shift) }

sql(slurp_file(dirname(__FILE__) . "/data/kernel_$_.sql")) for qw(values checks);

sql(q{CREATE COLLATION turkish (locale = 'tr_TR.UTF-8')});
my @collations = ('"default"', '"C"', 'turkish');
if (sql(q{SELECT count(*) FROM pg_collation WHERE collname = 'und-x-icu'}) > 0) {
    sql(q{CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)});
    push @collations, '"und-x-icu"', 'blind';
}
my @zones = qw(UTC America/New_York Australia/Lord_Howe America/Sao_Paulo Pacific/Apia);

# The arguments that play a part of their own: a pattern of functions, a position, and a pool.
my @PARTS = (
    [ qr/like\(/,                                  1, 'pattern' ],
    [ qr/^(date_trunc|"?extract"?|date_part)\(/,   0, 'unit' ],
    [ qr/^date_trunc\(.*,text\)/,                  2, 'zone' ],
    [ qr/^timezone\(/,                             0, 'zone' ],
    [ qr/^to_char\(/,                              1, 'format' ],
    [ qr/^(round|trunc)\(numeric,/,                1, 'scale' ],
    [ qr/^"numeric"\(numeric,/,                    1, 'modifier' ],
    [ qr/^numeric_in\(/,                           2, 'modifier' ],
    [ qr/^jsonb_(object_field\w*|exists)\(/,       1, 'key' ],
);

# A call for each collation or time zone that the function depends on.
sub checks_of {
    my ($signature, $name, $result, $is_variadic, @pools) = @_;
    my $count = 0;
    my @arguments = map { $count++; $_ eq 'cstring' ? "textout(%$count\$s)" : "%$count\$s" } @pools;
    $arguments[-1] = "VARIADIC $arguments[-1]" if $is_variadic;
    my ($collated) = grep { $pools[$_] =~ /^(text|character)/ } 0 .. $#pools;
    for my $part (grep { $signature =~ $_->[0] } @PARTS) {
        $pools[ $part->[1] ] = $part->[2];
    }
    undef $collated if $signature =~ /timestamp|interval|date|jsonb/;

    my @checks;
    for my $collation (defined $collated ? @collations : undef) {
        my @written = @arguments;
        $written[$collated] .= " COLLATE $collation" if defined $collated;
        my $check = sprintf q{SELECT * FROM check_call('%s', 'pg_catalog."%s"(%s)', '{%s}', %s) line}, $name, $name,
            join(', ', @written), join(q{,}, map { '"' . s/"/\\"/gr . '"' } @pools),
            $result eq 'boolean' ? 'true' : 'false';
        # Most kernels are not for such a collation.
        $check .= q{ WHERE line NOT LIKE '%never ran%'} if ($collation // q{}) eq 'blind';
        push @checks, map {"SET TimeZone = '$_'; $check LIMIT 5;\n"} "$signature $result" =~ /with time zone/ ? @zones : 'UTC';
    }
    return @checks;
}

my @kernels = map { [ split /\|/ ] } split /\n/, sql(<<~'SQL');
    SELECT function, proname, prorettype::regtype, provariadic::int, array_to_string(proargtypes::regtype[], '|')
    FROM mmrel.kernels JOIN pg_proc ON oid = function ORDER BY function::text
    SQL
cmp_ok(scalar @kernels, '>', 400, 'the table has its kernels');
is(sql('SELECT count(*) FROM mmrel.kernels JOIN pg_proc ON oid = function WHERE NOT proisstrict'),
    0, 'all are for strict functions');

for my $kernel (@kernels) {
    my @variants = $kernel->[0] =~ /anyarray/ ? qw(integer[] bigint[] text[]) : 'anyarray';
    my @checks;
    for my $array (@variants) {
        push @checks, checks_of(@{$kernel}[ 0 .. 3 ], map { $_ eq 'anyarray' ? $array : $_ } @{$kernel}[ 4 .. $#{$kernel} ]);
    }
    is(sql(join q{}, @checks), q{}, $kernel->[0]);
}

$node->stop;
done_testing();
