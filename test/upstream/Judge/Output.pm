# Reads what a statement printed, as psql and the isolation tester lay it out.
package Judge::Output;

use strict;
use warnings;

use Exporter   qw(import);
use List::Util qw(any first);

our @EXPORT_OK = qw(flatten parse_output row_text);

sub _trim {
    my ($text) = @_;
    return $text =~ s/\A +| +\z//gr;
}

# Cuts a line at the bars above or below the rule's crosses. If wide characters have shifted the
# bars, any bar will do.
sub _cells {
    my ($line, $rule) = @_;
    my @widths = map { length } split /[+]/, $rule;
    pop @widths;
    my $pattern = join q{}, map { "(.{$_})[|]" } @widths;
    my @cells   = $line =~ /\A$pattern(.*)\z/;
    return @cells ? @cells : split /[|]/, $line, @widths + 1;
}

# A plus at a cell's right edge says that its value goes on in the next line.
sub _rows {
    my ($rule, @lines) = @_;
    my (@rows, $goes_on);
    for my $line (@lines) {
        my @cells = _cells($line, $rule);
        push @rows, [] if !$goes_on;
        for my $at (0 .. $#cells) {
            $rows[-1][$at] .= ($goes_on ? "\n" : q{}) . _trim($cells[$at] =~ s/ *[+]\z/+/r);
        }
        $goes_on = any { /[+]\z/ } @cells;
    }
    return \@rows;
}

# Returns { tables, text }. A table is { columns, rows }, without padding. The text is all other
# lines, with a mark in the place of each table.
sub parse_output {
    my @lines = @_;
    my (@tables, @text);
    while (@lines) {
        my $rule = $lines[1] // q{};
        my $end  = $rule =~ /\A-[-+]*\z/ && $lines[0] !~ /\A\s*\z/
            ? first { $lines[$_] =~ /\A[(]\d+ rows?[)]\z/ } 2 .. $#lines
            : undef;
        if (!$end) {
            push @text, shift @lines;
            next;
        }
        my ($header, undef, @body) = splice @lines, 0, $end + 1;
        pop @body;
        push @tables,
            { columns => [map { _trim($_) } _cells($header, $rule)], rows => _rows($rule, @body) };
        push @text, '<table>';
    }
    return { tables => \@tables, text => \@text };
}

sub row_text {
    my ($row) = @_;
    return join "\0", map { $_ // q{} } @{$row};
}

# A string that is equal for two outputs if they say the same.
sub flatten {
    my ($output) = @_;
    return join "\n", @{ $output->{text} },
        map { ('<table>', map { row_text($_) } $_->{columns}, @{ $_->{rows} }) }
        @{ $output->{tables} };
}

1;
