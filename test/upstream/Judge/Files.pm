# Whole files, as bytes.
package Judge::Files;

use strict;
use warnings;

use Carp qw(croak);
use Exporter qw(import);

our @EXPORT_OK = qw(read_lines write_text);

sub read_lines {
    my ($path) = @_;
    open my $file, '<:raw', $path or croak "$path: $!";
    chomp(my @lines = <$file>);
    close $file or croak "$path: $!";
    return @lines;
}

sub write_text {
    my ($path, $text) = @_;
    open my $file, '>:raw', $path or croak "$path: $!";
    print {$file} $text or croak "$path: $!";
    close $file or croak "$path: $!";
    return;
}

1;
