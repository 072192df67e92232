# Sessions that take turns, and clients that run freely beside DDL, keep the twins equal.

use strict;
use warnings;

use MmrelTest qw(start_node);
use MmrelTwin qw(crash_amid twins_are_equal);
use Test::More;

my $node = start_node('twin_concurrent', settings => ['max_prepared_transactions = 2']);

my $summary = twins_are_equal($node, 'interleaved', qw(--mode interleaved --drop --steps 3000));
like($summary, qr/ [1-9]\d+ waits/, 'statements waited for each other');

twins_are_equal($node, 'parallel', qw(--mode parallel --steps 80));
crash_amid($node, 'equal until the crash', qw(--mode parallel --seed 2));
twins_are_equal($node, 'after the crash', qw(--mode parallel --compare-only --drop));

$node->stop;
done_testing();
