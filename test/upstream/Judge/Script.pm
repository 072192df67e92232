# What psql does with the lines of a regression script.
package Judge::Script;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(echoed_lines is_complete without_literals with_copies_ended);

my $COPY_IN     = qr/^(?!\s*--)(?:.*\bcopy\b.*|\s*)\bfrom\s+std(?:in|out)\b/i;
my $END_OF_DATA = qr/^\\[.]\r?$/;
my $STATEMENT   = qr/^\s*[a-z]+(?: .*)?;\s*(?:--.*)?$/i;

my $COMMENT = qr{--[^\n]*|/[*].*?[*]/}s;
my $STRING  = qr/\b[eE]'(?:[^'\\]|\\.|'')*+'|'[^']*+'/s;
my $DOLLARS = qr/(?<![\w\$])(?<tag>\$(?:[A-Za-z_]\w*)?\$).*?\k<tag>/s;

# If a COPY FROM STDIN starts on the line, returns the line on which the command ends.
sub _copy_end {
    my ($lines, $at) = @_;
    return if $lines->[$at] !~ $COPY_IN;
    return $at if $lines->[$at] =~ /^\s*\\copy\b/;
    $at++ while $at < $#{$lines} && $lines->[$at] !~ /(?<!\\);/;
    return $at;
}

# Returns the line of the marker that ends a command's data, if it has any.
sub _data_end {
    my ($lines, $command_end) = @_;
    for my $at ($command_end + 1 .. $#{$lines}) {
        return $at if $lines->[$at] =~ $END_OF_DATA;
        return     if $lines->[$at] =~ $STATEMENT;
    }
    return;
}

sub with_copies_ended {
    my @lines = @_;
    my %lacks_marker = map { $_ => !_data_end(\@lines, $_) }
        map { _copy_end(\@lines, $_) } 0 .. $#lines;
    return map { ($lines[$_], $lacks_marker{$_} ? '\\.' : ()) } 0 .. $#lines;
}

# Leaves out empty lines, COPY's data, and what lies between changes of ECHO.
sub echoed_lines {
    my @lines = @_;
    my (%silent, $echo_is_off);
    for my $at (0 .. $#lines) {
        $silent{$at} = 1 if $echo_is_off || $lines[$at] eq q{} || $lines[$at] =~ $END_OF_DATA;
        if (my ($echo) = $lines[$at] =~ /^\\set ECHO (all|errors|none|queries)\b/) {
            $echo_is_off = $echo ne 'all';
        }
        my $command_end = _copy_end(\@lines, $at) // next;
        my $data_end = $command_end;
        $data_end = _data_end(\@lines, $data_end) // $data_end
            while $lines[$at] =~ /\bstd(?:in|out)\b/gi;
        $silent{$_} = 1 for $command_end + 1 .. $data_end;
    }
    return @lines[grep { !$silent{$_} } 0 .. $#lines];
}

# Turns each comment into a space and each string into a question mark.
sub without_literals {
    my ($sql) = @_;
    return $sql =~ s{("[^"]*")|($COMMENT)|$STRING|$DOLLARS}{$1 // (defined $2 ? q{ } : q{?})}ger;
}

# Whether psql would have nothing left to send after this text.
sub is_complete {
    my ($sql) = @_;
    my $bare = without_literals($sql) =~ s/"[^"]*"/x/gr;
    return 0 if $bare =~ m{['"]|/[*]|\$(?:[A-Za-z_]\w*)?\$};
    return 0 if ($bare =~ tr/(//) > ($bare =~ tr/)//);
    return $bare =~ /\A\s*\z|(?<!\\);\s*\z|\\[a-z][^\n]*\s*\z/;
}

1;
