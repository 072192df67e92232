# Runs a psql script on each twin, past any errors, and compares all that it prints.
package MmrelScripts;

use strict;
use warnings;

use Exporter qw(import);
use Test::More;

our @EXPORT_OK = qw(run_on scripts_agree);

my %METHODS = (on_heap => 'heap', in_memory => 'mmrel');

# Returns the lines of its output, and then those of its errors and notices.
sub run_on {
    my ($node, $schema, $script) = @_;
    my (undef, $stdout, $stderr) = $node->psql(
        'postgres',
        "SET search_path = $schema, public; SET default_table_access_method = $METHODS{$schema};"
            . " \\set QUIET off\n$script",
        on_error_stop => 0);
    return [ split(/\n/, $stdout), map {s/$schema//gr} split /\n/, $stderr ];
}

# The rows, the command tags, the errors and the notices must all be the same. Returns them.
sub scripts_agree {
    my ($node, $name, $script) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $wanted = run_on($node, 'on_heap', $script);
    fail("$name: $_") for grep {/syntax error/} @{$wanted};
    is_deeply(run_on($node, 'in_memory', $script), $wanted, $name);
    return join "\n", @{$wanted};
}

1;
