# Random DDL keeps the twins equal, also across a crash, and leaves no memory behind.

use strict;
use warnings;

use MmrelTest qw(start_node);
use MmrelTwin qw(crash_amid twins_are_equal);
use Test::More;

my $node = start_node('twin_ddl');

my %uses;
for my $seed (1 .. 2) {
    my $summary =
        twins_are_equal($node, "seed $seed", qw(--mode ddl --drop --steps 600 --seed), $seed);
    while ($summary =~ /(\w+)=(\d+)/g) { $uses{$1} += $2 }
}
cmp_ok($uses{$_}, '>', 0, "queries used a $_ index") for qw(btree hash gin gist spgist brin);

twins_are_equal($node, 'before the crash', qw(--mode ddl --seed 3 --steps 200));
crash_amid($node, 'equal until the crash', qw(--mode ddl --seed 4));
twins_are_equal($node, 'after the crash', qw(--mode ddl --compare-only --drop));

$node->stop;
done_testing();
