# A folder with one run of one suite: an .out file for each test, and the logs.
package Judge::Run;

use strict;
use warnings;

use Exporter       qw(import);
use File::Basename qw(basename);
use File::Glob     qw(bsd_glob);

use Judge::Files qw(read_lines);

our @EXPORT_OK = qw(incidents test_names);

sub test_names {
    my ($folder) = @_;
    return map { basename($_, '.out') } bsd_glob("$folder/*.out");
}

# The driver names a test, and then its exit code. That of timeout(1) is 124. The isolation tester
# exits with 1 after a failed setup, which its output shows.
sub _dead_tests {
    my ($folder) = @_;
    my (@deaths, $test);
    for my $line (read_lines("$folder/driver.log")) {
        $test = $1 if $line =~ /^(?:test| {4}|(?:not )?ok \d+ +[-+]) (\S+)/;
        my ($how) = $line =~ /[(]test process (.*)[)]/ or next;
        next if $how =~ /code 1\z/;
        push @deaths, ($test // 'a test') . ($how =~ /code 124\z/ ? ' hung' : " $how");
    }
    return @deaths;
}

# Crashes, failed assertions, hangs and damaged tables, whether or not an output shows them.
sub incidents {
    my ($folder) = @_;
    my @crashes = grep { /^\S+ \S+ \S+ \[\d+\] .*(?:PANIC: |was terminated by signal)|^TRAP: / }
        read_lines("$folder/server.log");
    my @damage;
    if (-e "$folder/verify.log") {
        my $verdict = join q{ }, read_lines("$folder/verify.log");
        @damage = "mmrel.verify: $verdict" if $verdict !~ /\Averified [1-9]\d*\z/;
    }
    return @crashes, _dead_tests($folder), @damage;
}

1;
