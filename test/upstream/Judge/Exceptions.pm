# The reviewed differences that no rule can decide. exceptions.txt describes its own format.
package Judge::Exceptions;

use strict;
use warnings;

use Carp        qw(croak);
use Digest::SHA qw(sha256_hex);
use Exporter    qw(import);
use List::Util  qw(any);

use Judge::Files qw(read_lines);
use Judge::Rules qw(categories);

our @EXPORT_OK = qw(find_exception fingerprint read_exceptions);

my $FINGERPRINT = qr/[[:xdigit:]]{6}[.][[:xdigit:]]{6}/;

# A hash of the statement, and one of both outputs: a review holds only for what it saw.
sub fingerprint {
    my ($pair) = @_;
    my $outputs = join "\n", @{ $pair->{heap} }, "\0", @{ $pair->{mmrel} };
    return substr(sha256_hex($pair->{sql}), 0, 6) . q{.} . substr sha256_hex($outputs), 0, 6;
}

sub read_exceptions {
    my ($path) = @_;
    my $text   = join "\n", grep { !/^#/ } read_lines($path);
    my %exceptions;
    for my $entry (grep { /\S/ } split /\n{2,}/, $text) {
        my ($test, $category, $reason, $fingerprints) =
            $entry =~ /\A\s*(\S+), ([a-z ]+): (.+?)((?:\s+$FINGERPRINT)+)\s*\z/s
            or croak "$path: cannot read this entry:\n$entry\n";
        croak qq{$path: "$category" is not a category} if !any { $_ eq $category } categories();
        $exceptions{$test}{$_} = { category => $category, reason => $reason =~ s/\s+/ /gr }
            for split q{ }, $fingerprints;
    }
    return \%exceptions;
}

# Returns { category, reason }, or nothing.
sub find_exception {
    my ($exceptions, $test, $pair) = @_;
    return $exceptions->{$test}{ fingerprint($pair) };
}

1;
