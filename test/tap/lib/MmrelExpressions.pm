# Seeded random expressions over the tables of MmrelQueries. None can fail, and equal values of one
# expression look the same, so each can serve as a key or a condition under any plan.
package MmrelExpressions;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(chance pick random_expression random_number random_test);

sub pick   { my @choices = @_; return $choices[ rand @choices ] }
sub chance { my ($percent) = @_; return rand(100) < $percent }

# In a template, a capital letter in angle brackets is a subexpression of that class, and # is a table.
my %LEAVES = (
    I => [ '#.small::int', '#.medium', '#.kind', '#.added', '#.id', '3', '(SELECT 2)' ],
    N => [ '#.amount', '#.amount', '#.small::numeric', '1.5', '0' ],
    F => [ '#.double', '#.single::float8', '0.5::float8' ],
    T => [ '#.word', '#.label::text', '#.padded::text', q{'w1'::text}, q{#.doc->>'name'} ],
    S => [ '#.stamp', '#.moment::timestamptz', q{timestamptz '2024-03-10 12:00+00'} ],
    B => [ '#.flag', q{#.doc ? 'rare'}, q{#.doc @> '{"kind": 1}'}, '#.list && ARRAY[1, 2]', '#.kind = ANY (#.list)' ],
);
my @ANY_CLASS = ('CASE WHEN <B> THEN <_> WHEN <B> THEN <_> END', 'CASE WHEN <B> THEN <_> ELSE <_> END',
    'CASE <I> % 3 WHEN 0 THEN <_> WHEN 1 THEN <_> ELSE <_> END', 'coalesce(<_>, <_>)', 'nullif(<_>, <_>)',
    'greatest(<_>, <_>)', 'least(<_>, <_>, <_>)');
my %BRANCHES = (
    I => [ '<I> + <I>', '<I> - <I>', '<I> % 7 * (<I> % 9)', '<I> / 3', 'abs(<I>)', 'length(<T>)', q{strpos(<T>, '1')},
        'extract(hour FROM <S>)::int', q{(#.doc->>'kind')::int}, 'cardinality(#.list)', 'round(<N> % 99)::int' ],
    N => [ '<N> + <N>', '<N> - <I>', '<N> * 1.25', '-<N>', 'round(<N>, 1)', 'round(<N> / 7, 3)', 'floor(<N>::numeric)',
        q{extract(epoch FROM <S> - timestamptz '2024-01-01+00')::numeric(20, 1) % 1000} ],
    F => [ '<F> + <I>', '<F> * 2', 'abs(<F>)' ],
    T => [ 'lower(<T>)', 'upper(<T>)', '<T> || <T>', 'left(<T>, <I> % 5)', 'substr(<T>, 2, 3)', q{split_part(<T>, '1', 2)},
        q{replace(<T>, 'ww', 'é')}, '<I>::text', q{to_char(<S>, 'YYYY-MM')}, 'md5(<T>)', q{concat(<T>, <I>)}, 'reverse(<T>)' ],
    S => [ q{date_trunc('day', <S>)}, q{date_trunc('month', <S>)}, q{<S> + interval '1 day'}, q{<S> - <I> % 50 * interval '1 hour'},
        q{date_bin('6 hours', <S>, '1990-01-01')}, '<S>::date::timestamptz' ],
    B => [ '<I> < <I>', '<N> >= <N>', '<F> > <F>', '<T> < <T>', '<T> = <T>', '<S> <= <S>', q{<T> LIKE '%w1%'},
        q{<T> ILIKE 'W_%2'}, q{<T> ~ '1.?2'}, q{<T> LIKE ANY ('{w%1, %3}')}, '<B> AND <B>', '<B> OR <B>', 'NOT <B>',
        '<B> IS NOT TRUE', '<T> IS NULL', '<I> IS DISTINCT FROM <I>', '<N> IN (0, 1.5, 2.25, NULL)', q{<T> NOT IN ('w1', '0', 'ww2')},
        '<I> = ANY (ARRAY(SELECT generate_series(1, 300, 3)))', '<I> NOT IN (SELECT small FROM t0 WHERE small > 3)',
        '<T> IN (SELECT word FROM t1 WHERE kind = 1) IS NULL' ],
);

sub expression_of {
    my ($class, $depth, @aliases) = @_;
    my $template = pick(@{ $LEAVES{$class} });
    $template = pick(@{ chance(25) ? \@ANY_CLASS : $BRANCHES{$class} }) if $depth > 0 && chance(80);
    $template =~ s/<_>/<$class>/g;
    $template =~ s/#/pick(@aliases)/ge;
    $template =~ s/<([A-Z])>/expression_of("$1", $depth - 1, @aliases)/ge;
    return "($template)";
}

sub random_test { my @aliases = @_; return expression_of('B', pick(1, 2, 3), @aliases) }

# Its values may show different scales, so it is no key.
sub random_number { my @aliases = @_; return expression_of(pick(qw(I N N)), pick(1, 2, 3), @aliases) }

sub random_expression {
    my @aliases    = @_;
    my $class      = pick(qw(I N T T S B));
    my $expression = expression_of($class, pick(1, 2), @aliases);
    # A key that is only a constant would be taken for a position.
    return "CASE WHEN $aliases[0].id > 0 THEN $expression END" if $expression !~ /\b[as]\d\./ && $class ne 'N';
    return $class eq 'N' ? "(($expression + 0 * $aliases[0].id)::numeric(30, 3))" : $expression;
}

1;
