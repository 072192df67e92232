# Cuts the outputs of a test's two runs into statements, and pairs them.
#
# A pair is { where, sql, heap, mmrel }. The last two are lists of lines; every line of a run that
# is not the echo of its script is in exactly one of them.
package Judge::Transcript;

use strict;
use warnings;

use Exporter   qw(import);
use List::Util qw(any max);

use Judge::Script qw(echoed_lines is_complete);

our @EXPORT_OK = qw(isolation_pairs regress_pairs);

# For each script line that was reached, what was printed between its echo and the next.
sub _printed_after {
    my ($script, $output) = @_;
    my @printed;
    for my $line (@{$output}) {
        my $echo = $script->[@printed] // "\n";
        if ($line eq $echo) {
            push @printed, [];
        }
        elsif (@printed && $script->[$#printed] =~ /^\\\w+ -n / && $line =~ /\A(.*)\Q$echo\E\z/) {
            # \echo -n has left its text in front of the echo.
            push @{ $printed[-1] }, $1;
            push @printed,          [];
        }
        else {
            push @{ $printed[max($#printed, 0)] }, $line;
        }
    }
    return \@printed;
}

# Takes the lines of the script and of both outputs. The pairs end where the first run does; a last
# one, marked `cut`, says so if the other went on.
sub regress_pairs {
    my ($script_lines, $heap_output, $mmrel_output) = @_;
    my @script = echoed_lines(@{$script_lines});
    my ($heap, $mmrel) = map { _printed_after(\@script, $_) } $heap_output, $mmrel_output;
    my (@pairs, $pair);
    for my $at (0 .. max($#{$heap}, $#{$mmrel})) {
        $pair //= { where => 'statement ' . (@pairs + 1), sql => q{}, heap => [], mmrel => [] };
        $pair->{sql} .= "$script[$at]\n";
        if (!$heap->[$at] || !$mmrel->[$at]) {
            $pair->{ $heap->[$at] ? 'mmrel' : 'heap' } = ['(the output ends before this)'];
            return @pairs, { %{$pair}, cut => 1 };
        }
        push @{ $pair->{heap} },  @{ $heap->[$at] };
        push @{ $pair->{mmrel} }, @{ $mmrel->[$at] };

        # Output shows that a statement has ended, even if its text is beyond is_complete.
        my $printed = any { $_ ne q{} } @{ $heap->[$at] }, @{ $mmrel->[$at] };
        next if !$printed && !is_complete($pair->{sql});
        push @pairs, $pair if $printed || $pair->{sql} !~ /\A\s*--.*\n\z/;
        undef $pair;
    }
    return @pairs, $pair // ();
}

# Splits lines before each that matches.
sub _sections {
    my ($start, @lines) = @_;
    my @sections;
    for my $line (@lines) {
        push @sections, [] if !@sections || $line =~ $start;
        push @{ $sections[-1] }, $line;
    }
    return @sections;
}

# The tester prints a step's SQL, and then its results. Results start with a message or a table.
sub _step_pair {
    my ($where, $sql_of, $heap, $mmrel) = @_;
    my ($name) = $heap->[0] =~ /^step (\S+):/;
    my $length = 1;
    $length++
        while $length < @{$heap}
        && $heap->[$length] !~ /^(?:\S+: )?[A-Z]+:  /
        && ($heap->[$length + 1] // q{}) !~ /^-[-+]*$/
        && $heap->[$length] eq ($mmrel->[$length] // q{});
    my $sql = join "\n", @{$heap}[0 .. $length - 1];
    $sql_of->{$name} = $sql =~ s/^step \S+: //r if $name && $sql !~ /<[.]{3} completed>/;
    return {
        where => $name ? "$where, step $name" : $where,
        sql   => $name ? $sql_of->{$name}     : $sql,
        heap  => [@{$heap}[$length .. $#{$heap}]],
        mmrel => [@{$mmrel}[$length .. $#{$mmrel}]],
    };
}

sub _permutation_pairs {
    my ($heap, $mmrel) = @_;
    my $where = ($heap->[0] // $mmrel->[0]) =~ s/^starting //r;
    my ($heap_steps, $mmrel_steps) = map { [_sections(qr/^step \S+: /, @{$_})] } $heap, $mmrel;
    my ($heap_course, $mmrel_course) =
        map { join "\n", map { $_->[0] } @{$_} } $heap_steps, $mmrel_steps;

    # Steps that waited differently cannot be paired.
    return { where => $where, sql => $where, heap => $heap, mmrel => $mmrel, whole => 1 }
        if $heap_course ne $mmrel_course;
    my %sql_of;
    return map { _step_pair($where, \%sql_of, $heap_steps->[$_], $mmrel_steps->[$_]) }
        0 .. $#{$heap_steps};
}

# Takes the lines of both outputs.
sub isolation_pairs {
    my @outputs = @_;
    my ($heap, $mmrel) = map { [_sections(qr/^starting permutation: /, @{$_})] } @outputs;
    my @pairs;
    for my $at (0 .. max($#{$heap}, $#{$mmrel})) {
        push @pairs, _permutation_pairs($heap->[$at] // [], $mmrel->[$at] // []);
        next if $heap->[$at] && $mmrel->[$at];
        $pairs[-1]{cut} = 1;
        last;
    }
    return @pairs;
}

1;
