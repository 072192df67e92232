# Usage: compare.pl EXCEPTIONS SUITE_FOLDER...
# Compares the runs in each folder's heap/ and mmrel/, prints the counts, and writes the differences
# of each category to a file beside them. Fails if any is unexplained.
use strict;
use warnings;

use File::Basename qw(basename);
use FindBin;
use List::Util qw(uniq);

use lib $FindBin::Bin;
use Judge::Exceptions qw(find_exception fingerprint read_exceptions);
use Judge::Files      qw(read_lines write_text);
use Judge::Rules      qw(categories classify);
use Judge::Run        qw(incidents test_names);
use Judge::Transcript qw(isolation_pairs regress_pairs);

my $MOST_LISTED = 40;

sub pairs_of {
    my ($folder, $test) = @_;
    my @paths   = map { "$folder/$_/$test.out" } qw(heap mmrel);
    my @outputs = map { [-e $_ ? read_lines($_) : ()] } @paths;
    my $script  = "$folder/heap/sql/$test.sql";
    return -e $script ? regress_pairs([read_lines($script)], @outputs) : isolation_pairs(@outputs);
}

sub differs {
    my ($pair) = @_;
    my ($heap, $mmrel) = map { join "\n", @{ $pair->{$_} }, q{} } qw(heap mmrel);
    return $heap ne $mmrel;
}

# Returns { title, category, reviewed, text }.
sub judge_pair {
    my ($exceptions, $test, $pair) = @_;
    my $category  = classify($pair);
    my $exception = $category ? undef : find_exception($exceptions, $test, $pair);
    my $title     = "$test " . fingerprint($pair) . " ($pair->{where})";
    my @lines     = (
        "=== $title", $exception ? "reviewed: $exception->{reason}" : (), $pair->{sql} =~ s/\n\z//r,
        map { ("--- $_", @{ $pair->{$_} }) } qw(heap mmrel)
    );
    return {
        title    => $title,
        category => $category // ($exception ? $exception->{category} : 'unexplained'),
        reviewed => defined $exception,
        text     => join(q{}, map { "$_\n" } @lines),
    };
}

sub judge_incidents {
    my ($folder, $method) = @_;
    return map { +{ title => "on $method: $_", category => 'unexplained', text => "=== $_\n" } }
        incidents("$folder/$method");
}

sub report {
    my ($folder, @differences) = @_;
    for my $category (categories(), 'unexplained') {
        my @found    = grep { $_->{category} eq $category } @differences;
        my $reviewed = grep { $_->{reviewed} } @found;
        my $name     = $category =~ tr/ /_/r;
        printf "  %-14s %5d%s\n", $category, scalar @found,
            $reviewed ? " ($reviewed reviewed)" : q{};
        write_text("$folder/$name.txt", join q{}, map { $_->{text} } @found);
    }
    my @unexplained = grep { $_->{category} eq 'unexplained' } @differences;
    return 0 if !@unexplained;
    print "    $_->{title}\n" for grep { defined } @unexplained[0 .. $MOST_LISTED - 1];
    print "  all of them are in $folder/unexplained.txt\n";
    return 1;
}

sub compare_suite {
    my ($exceptions, $folder) = @_;
    for my $run ("$folder/heap", "$folder/mmrel") {
        die "error: there is no run in $run\n" if !test_names($run);
    }
    my @tests       = uniq sort map { test_names("$folder/$_") } qw(heap mmrel);
    my @differences = map { judge_incidents($folder, $_) } qw(heap mmrel);
    my $statements  = 0;
    for my $test (@tests) {
        my @pairs = pairs_of($folder, $test);
        $statements += @pairs;
        push @differences, map { judge_pair($exceptions, $test, $_) } grep { differs($_) } @pairs;
    }
    printf "%s: %d tests, %d statements, %d differences\n", basename($folder), scalar @tests,
        $statements, scalar @differences;
    return report($folder, @differences);
}

my ($exceptions_path, @folders) = @ARGV;
die "usage: compare.pl EXCEPTIONS SUITE_FOLDER...\n" if !@folders;
my $exceptions = read_exceptions($exceptions_path);
my $failures   = grep { compare_suite($exceptions, $_) } @folders;
exit($failures ? 1 : 0);
