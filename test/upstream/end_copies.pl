# Usage: end_copies.pl SCRIPT...
# Gives each COPY FROM STDIN that has no data an end marker, in place. Older suites have none after
# a COPY that is meant to fail, and a newer psql then skips the script up to the next marker.
use strict;
use warnings;

use FindBin;
use lib $FindBin::Bin;
use Judge::Files qw(read_lines write_text);
use Judge::Script qw(with_copies_ended);

for my $path (@ARGV) {
    write_text($path, join q{}, map { "$_\n" } with_copies_ended(read_lines($path)));
}
