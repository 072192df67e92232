# Keys whose order or equality is not that of their bytes: citext, and ICU collations.

use strict;
use warnings;

use MmrelTest qw(answers_match crash has_extensions start_node twins_match);
use Test::More;

my $node = start_node('collations', extra => [ '--encoding=UTF8', '--locale=C.UTF-8' ]);
sub sql { return $node->safe_psql('postgres', shift) }

my %types;
$types{folded} = 'citext' if has_extensions($node, 'citext');
if (sql(q{SELECT count(*) > 0 FROM pg_collation WHERE collname = 'sv-x-icu'}) eq 't') {
    sql(<<~'SQL');
        CREATE COLLATION by_number (provider = icu, locale = 'en-u-kn-true');
        CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = off);
        CREATE COLLATION unaccented (provider = icu, locale = 'und-u-ks-level1', deterministic = off);
        SQL
    $types{$_} = "text COLLATE $_" for qw(by_number caseless unaccented);
    $types{swedish} = 'varchar(40) COLLATE "sv-x-icu"';
    $types{padded} = 'char(20) COLLATE caseless';
}
note 'skip the server has no ICU' if !$types{swedish};
$types{builtin} = 'text COLLATE pg_c_utf8' if sql('SHOW server_version_num') >= 170_000;
plan skip_all => 'the server has neither citext nor ICU' if !%types;

sql(<<~'SQL');
    CREATE TABLE syllable AS SELECT * FROM unnest(ARRAY[
      '', 'a', 'A', U&'\00E4', U&'\00C4', U&'a\0308', 'z', 'ss', U&'\00DF', '9', '10', ' ', '-'
    ]) WITH ORDINALITY s (letters, place);
    CREATE VIEW spelling AS
      SELECT a.letters || b.letters || c.letters AS letters,
             a.place * 400 + b.place * 20 + c.place AS place
      FROM syllable a, syllable b, syllable c;
    SQL

# The same table is read through an index that was filled row by row, and one that was built.
sub lookups {
    my ($name) = @_;
    my $type = $types{$name} =~ s/ COLLATE.*//r;
    return <<~"SQL";
        SET enable_seqscan = off; SET enable_sort = off;
        SELECT md5(string_agg(id::text, ' ')) FROM (SELECT id FROM $name ORDER BY word) w;
        SELECT md5(string_agg(id::text, ' ')) FROM (SELECT id FROM $name ORDER BY alias DESC, id) w;
        SELECT place, (SELECT id FROM $name WHERE word = probe),
               (SELECT sum(id) FROM $name WHERE alias = probe),
               (SELECT count(*) FROM $name WHERE word > probe)
        FROM (SELECT place, letters::$type AS probe FROM spelling WHERE place % 61 = 0) s ORDER BY 1;
        SELECT sum(id) FROM $name WHERE word = ANY ('{a, A, AA, zSS, 010}'::$type\[]);
        SQL
}

for my $name (sort keys %types) {
    answers_match($node, <<~"SQL" . lookups($name), $name);
        CREATE TABLE $name (id int PRIMARY KEY, word $types{$name} UNIQUE, alias $types{$name});
        INSERT INTO $name SELECT place, letters, left(letters, 2) FROM spelling ORDER BY place
          ON CONFLICT (word) DO NOTHING;
        CREATE INDEX ON $name (alias DESC, id);
        SQL

    # Where the new spelling equals the old one, it must still be stored.
    answers_match($node, <<~"SQL" . lookups($name), "$name: respelt");
        UPDATE $name SET alias = upper(alias::text) WHERE id % 2 = 0;
        INSERT INTO $name SELECT -place, upper(letters) FROM syllable WHERE place IN (2, 7, 8, 11)
          ON CONFLICT (word) DO UPDATE SET word = excluded.word RETURNING *;
        SQL
}

if ($types{caseless}) {
    answers_match($node, <<~'SQL', 'a change of collation finds duplicates, and a key cascades');
        \set ON_ERROR_STOP off
        ALTER TABLE swedish ALTER word TYPE varchar(40) COLLATE caseless;
        \echo :SQLSTATE
        \set ON_ERROR_STOP on
        CREATE TABLE mention (
          word text COLLATE caseless REFERENCES caseless (word) ON DELETE CASCADE);
        INSERT INTO mention VALUES ('zZz'), ('aAa');
        DELETE FROM caseless WHERE word = 'ZZZ';
        TABLE mention;
        SQL
}

crash($node);
answers_match($node, lookups($_), "$_ after a crash") for sort keys %types;
twins_match($node, 'all tables');

$node->stop;
done_testing();
