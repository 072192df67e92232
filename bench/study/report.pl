# Prints the index study's tables as Markdown, and draws its plot: report.pl RESULTS.json PLOT.svg
# A figure is the median of its case's rounds.

use strict;
use warnings;
use autodie qw(open close);
use JSON::PP qw(decode_json);
use List::Util qw(any max uniq);

my ($results_file, $plot_file) = @ARGV;
die "usage: report.pl RESULTS.json PLOT.svg\n" if @ARGV != 2;

# What the thesis's table 3.3 has for 30,000 searches.
my %thesis_counts = (
	'sorted array' => 417_242,
	'AVL tree' => 424_953,
	'B-tree' => 424_465,
	'T Tree, two comparisons' => 527_947,
	'T Tree, one comparison' => 431_253,
	'chained hashing' => 59_875,
	'extendible hashing' => 84_295,
	'linear hashing' => 130_293,
	'modified linear hashing' => 77_262);

my %rounds;    # by experiment, size and contender
my @cases;     # those three, in the order of the run

sub note
{
	my ($value, @case) = @_;
	push @{ $rounds{ $case[0] }{ $case[1] }{ $case[2] } }, $value;
	push @cases, \@case;
	return;
}

sub read_results
{
	open my $in, '<', $results_file;
	my $results = decode_json(do { local $/ = undef; <$in> });
	close $in;
	for my $run (@{ $results->{benchmarks} })
	{
		my ($experiment, $size, $contender) = split m{/}, $run->{name};
		my $time = $run->{ $experiment =~ /^threads/ ? 'real_time' : 'cpu_time' };
		note($run->{comparisons} // $time / $run->{operations}, $experiment, $size, $contender);
		note($run->{bytes} / $size, 'bytes', $size, $contender) if $run->{bytes};
	}
	return;
}

sub figure
{
	my ($experiment, $size, $contender) = @_;
	my @sorted = sort { $a <=> $b } @{ $rounds{$experiment}{$size}{$contender} // [] };
	return @sorted ? ($sorted[ $#sorted / 2 ] + $sorted[ @sorted / 2 ]) / 2 : undef;
}

# One of the three parts of the cases whose experiment matches.
sub parts
{
	my ($part, $pattern) = @_;
	return uniq map { $_->[$part] } grep { $_->[0] =~ /^(?:$pattern)$/ } @cases;
}
sub experiments { my ($pattern) = @_; return parts(0, $pattern) }
sub sizes { my ($pattern) = @_; return parts(1, $pattern) }
sub contenders { my ($pattern) = @_; return parts(2, $pattern) }

sub number
{
	my ($value) = @_;
	return '' if !defined $value;
	my $text = sprintf $value < 9.95 ? '%.1f' : '%.0f', $value;
	1 while $text =~ s/^(\d+)(\d{3})/$1,$2/;
	return $text;
}

# Calls cell(row, column). A row that has no figure is left out.
sub table
{
	my ($title, $rows, $columns, $cell) = @_;
	my @lines;
	for my $row (@$rows)
	{
		my @cells = map { $cell->($row, $_) } @$columns;
		push @lines, join(' | ', $row, @cells) if any { $_ ne '' } @cells;
	}
	return if !@lines;
	print "\n| ", join(' | ', $title, map { /^\d+$/ ? number($_) : $_ } @$columns), " |\n";
	print '|---|', '--:|' x @$columns, "\n", map { "| $_ |\n" } @lines;
	return;
}

sub print_ratios
{
	my %pairs = (
		'T Tree search, against `absl::btree_map`' => [ 'search', 'mmrel T Tree', 'absl::btree_map' ],
		'hash search, against `absl::flat_hash_map`' =>
		  [ 'search', 'mmrel hash', 'absl::flat_hash_map' ],
		'hash search, where both read the row' => [ 'fetch', 'mmrel hash', 'absl::flat_hash_map' ]);
	my $ratio = sub {
		my ($experiment, @pair) = @{ $pairs{ $_[0] } };
		my ($ours, $theirs) = map { figure($experiment, $_[1], $_) } @pair;
		return $ours && $theirs ? sprintf('%.2f', $theirs / $ours) : '';
	};
	table('their time over ours', [ sort keys %pairs ], [ sizes('search') ], $ratio);
	return;
}

sub print_by_size
{
	my ($title, $experiment) = @_;
	table($title, [ contenders($experiment) ], [ sizes($experiment) ],
		sub { number(figure($experiment, $_[1], $_[0])) });
	return;
}

sub print_by_experiment
{
	my ($title, $pattern) = @_;
	for my $size (sizes($pattern))
	{
		table("$title, ${\ number($size)} keys", [ contenders($pattern) ], [ experiments($pattern) ],
			sub { number(figure($_[1], $size, $_[0])) });
	}
	return;
}

sub print_comparisons
{
	my $count = sub {
		my ($contender, $source) = @_;
		return number($thesis_counts{$contender}) if $source eq 'thesis';
		return number(figure('comparisons', sizes('comparisons'), $contender));
	};
	table('comparisons in 30,000 searches', [ contenders('comparisons') ], [qw(here thesis)], $count);
	return;
}

# Bars for the time of a search, in a panel for each size. Node layouts are left to the tables.
sub draw_plot
{
	my @names = grep { !/, \d+$/ } contenders('search');
	my @sizes = sizes('search');
	my ($margin, $panel, $longest, $line, $top) = (185, 215, 165, 17, 52);
	my ($width, $height) = ($margin + $panel * @sizes, $top + $line * @names);
	my @svg = (
		qq(<svg xmlns="http://www.w3.org/2000/svg" width="$width" height="$height")
		  . ' font-family="sans-serif" font-size="12">',
		'<rect width="100%" height="100%" fill="white"/>',
		'<text x="8" y="16" font-weight="bold">Nanoseconds for one search</text>');
	my $text = sub { push @svg, sprintf '<text x="%d" y="%d">%s</text>', @_ };
	$text->(8, $top + $line * $_ + 3, $names[$_]) for keys @names;

	for my $column (keys @sizes)
	{
		my $x = $margin + $panel * $column;
		my @times = map { figure('search', $sizes[$column], $_) // 0 } @names;
		$text->($x, $top - $line, number($sizes[$column]) . ' keys');
		for my $row (keys @names)
		{
			my ($y, $length) = ($top + $line * $row, $longest * $times[$row] / max(@times, 1));
			push @svg, sprintf '<rect x="%d" y="%d" width="%.1f" height="12" fill="%s"/>',
			  $x, $y - 7, $length, $names[$row] =~ /^mmrel/ ? '#c2410c' : '#94a3b8';
			$text->($x + $length + 5, $y + 3, number($times[$row]));
		}
	}
	open my $out, '>', $plot_file;
	print {$out} map { "$_\n" } @svg, '</svg>';
	close $out;
	return;
}

read_results();
print_ratios();
print_by_size('search, ns', 'search');
print_by_size('search and read the row, ns', 'fetch');
print_by_experiment('ns', 'insert|mix.*|range.*|scan|delete|bytes');
print_comparisons();
print_by_size('search of one node, ns', 'node search');
print_by_experiment('ns by the clock', 'threads.*');
print "\n";
draw_plot();
