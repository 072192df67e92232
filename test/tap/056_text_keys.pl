# Text keys in libc's locales, and keys with long common beginnings, must give what heap gives:
# however the index got its pivots, and after it has been saved, rewritten and replicated.

use strict;
use warnings;

use MmrelTest qw(answers_match crash fails_with on_both start_node twins_match);
use Test::More;

my $node = start_node(
    'text_keys',
    allows_streaming => 1,
    extra            => [ '--encoding=UTF8', '--locale=en_US.UTF-8' ],
    settings         => [
        'autovacuum = off', 'jit = off', 'enable_seqscan = off', 'enable_bitmapscan = off',
        'enable_sort = off'
    ]);
sub sql { return $node->safe_psql('postgres', shift) }

# Many of the addresses differ only in case, accents or punctuation, which have no first-level weight.
sql(<<~'SQL');
    CREATE COLLATION turkish (provider = libc, locale = 'tr_TR.UTF-8');
    CREATE TABLE source USING heap AS
    SELECT n, CASE WHEN n % 97 > 0 THEN n % 7 * 1000000007::bigint END AS tenant,
           CASE WHEN n % 89 > 0 THEN
             (ARRAY['', 'https://example.com/products/', 'https://example.com/Products/',
                    'https://example.org/blog/', repeat('/long', 70), U&'zo\00EB.', U&'\0436'])[1 + n % 7]
             || translate(left(md5(n::text), n % 6), '0123456789abcdef',
                          U&'aA\00E4-. iI\0131\0130l\00B7\4E2D\D55C19')
             || repeat((ARRAY['', '', 'x-', U&'\0438\0306', U&'\044F\00E9'])[1 + n % 5], n % 61)
           END AS address
    FROM generate_series(1, 9000) n
    SQL

my %keys = (
    plain   => 'address',
    bytes   => 'address COLLATE "C" DESC',
    turkish => 'address COLLATE public.turkish NULLS FIRST');
$keys{icu} = 'address COLLATE "en-x-icu"'
    if sql(q{SELECT count(*) FROM pg_collation WHERE collname = 'en-x-icu'}) > 0;

SKIP: {
    skip 'no ICU', 3 if !$keys{icu};
    sql(<<~'SQL' . on_both(<<~'SQL'));
        CREATE COLLATION digits_last (provider = icu, locale = 'en-u-kr-latn-digit');
        CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
        SQL
        CREATE TABLE code (key text COLLATE public.digits_last PRIMARY KEY, label name COLLATE public.any_case);
        INSERT INTO code SELECT x || n, x FROM unnest('{a,1,B,2}'::text[]) x, generate_series(1000, 1999) n
        SQL
    answers_match($node, q{SELECT count(*) FROM code WHERE key < 'a1010'}, 'ICU has sort keys that it does not follow');
    answers_match($node, q{SET enable_seqscan = on; SELECT count(*) FROM code WHERE label IN ('a'::text, 'b'::text)},
        'a list of names follows the collation');
    like(
        ($node->psql('postgres', <<~'SQL'))[2], qr/Key [(]x[)]=[(]abc[)] is duplicated/, 'a build names the first of equal keys');
            CREATE TABLE twice USING mmrel AS SELECT unnest('{abc,ABC}'::text[]) COLLATE any_case AS x;
            CREATE UNIQUE INDEX ON twice (x)
            SQL
    sql('DROP TABLE twice;' . on_both('DROP TABLE code'));
}

sub indexes_on {
    my ($table) = @_;
    return join "\n", (map {"CREATE INDEX ON $table ($_, n);"} sort values %keys),
        "CREATE INDEX ON $table (tenant, address DESC, n); CREATE INDEX ON $table (address);";
}

sub reads_of {
    my ($table) = @_;
    my $reads = <<~"SQL";
        SELECT md5(string_agg(n::text, ' ')) FROM (SELECT n FROM $table ORDER BY tenant, address DESC, n) t;
        SELECT sum(t.n * s.n) FROM public.source s JOIN $table t USING (tenant, address) WHERE s.n % 11 = 0;
        SELECT sum(n) FROM $table WHERE address IN ('a', 'A', 'https://example.org/blog/1', 'none');
        SQL
    for my $key (sort values %keys) {
        my $column = $key =~ s/ (DESC|NULLS FIRST)//r;
        $reads .= <<~"SQL";
            SELECT md5(string_agg(n::text, ' ')) FROM (SELECT n FROM $table ORDER BY $key, n) t;
            SELECT s.n, (SELECT sum(n) FROM $table WHERE $column = s.address),
                   (SELECT sum(n) FROM $table WHERE $column > s.address AND $column <= s.address || 'i')
            FROM public.source s WHERE s.n % 173 = 0 ORDER BY 1;
            SQL
    }
    return $reads;
}

my $columns = '(n int, tenant bigint, address varchar(500))';
my @tables = qw(built grown ascending);
sql(on_both(<<~"SQL"));
    CREATE TABLE built $columns; CREATE TABLE grown $columns; CREATE TABLE ascending $columns;
    INSERT INTO built SELECT * FROM public.source WHERE n <= 6000;
    @{[ map { indexes_on($_) } @tables ]}
    INSERT INTO built SELECT * FROM public.source WHERE n > 6000;
    INSERT INTO grown SELECT * FROM public.source WHERE n <= 40;
    INSERT INTO ascending SELECT * FROM public.source WHERE n <= 3000 ORDER BY address
    SQL
answers_match($node, reads_of($_), "pivots of a table that is $_") for @tables;

# The saved pivots of `grown` still have open gaps.
sql("SELECT mmrel.checkpoint('in_memory.$_')") for @tables;
$node->backup('base');
my $standby = PostgreSQL::Test::Cluster->new('standby');
$standby->init_from_backup($node, 'base', has_streaming => 1);
$standby->start;
answers_match($standby, reads_of('grown'), 'on a standby');
crash($node);
sql(on_both('INSERT INTO grown SELECT * FROM public.source WHERE n BETWEEN 41 AND 3000'));
answers_match($node, reads_of($_), "$_, after a crash") for qw(built grown);
is(sql(q{SELECT DISTINCT built_from FROM mmrel.orders WHERE index_name::text ~ 'built|grown'}),
    'saved order', 'from the saved orders');
$node->wait_for_catchup($standby);
answers_match($standby, reads_of('grown'), 'a standby adds pivots of its own');
$standby->stop;

sql(on_both('DELETE FROM built WHERE n % 3 = 0; VACUUM FULL built'));
answers_match($node, reads_of('built'), 'a rewrite keeps the pivots');

answers_match($node, <<~'SQL', 'only equal bytes conflict, or satisfy a foreign key');
    CREATE TABLE account (address text PRIMARY KEY, seen int);
    INSERT INTO account SELECT address, 0 FROM public.source WHERE address IS NOT NULL ORDER BY n
      ON CONFLICT DO NOTHING;
    INSERT INTO account VALUES ('A', 1), ('Ä', 1), ('a--', 1), ('new', 1)
      ON CONFLICT (address) DO UPDATE SET seen = 2 RETURNING *;
    CREATE TABLE login (address text REFERENCES account);
    INSERT INTO login SELECT address FROM public.source WHERE n % 50 = 0;
    SELECT count(*) FROM account
    SQL
fails_with($node, q{INSERT INTO in_memory.login VALUES ('NEW')}, '23503', 'not another case');
twins_match($node, 'every row has its entry');

done_testing();
