# A seeded generator of sessions that repeat a few statements with other values, prepared and not,
# while roles, rights, settings and defaults change in between.
#
# Many of the statements fail, but none in a way that depends on its plan: a statement finds its row
# by key, or reads all rows and can only divide by zero.
package MmrelSessions;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(random_session session_tables);

sub pick   { my @choices = @_; return $choices[ rand @choices ] }
sub chance { my ($percent) = @_; return rand(100) < $percent }

# Needs the roles clerk and keeper.
sub session_tables {
    return <<~'SQL';
        CREATE FUNCTION twice(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN 2 * $1; END';
        CREATE TABLE account (id int PRIMARY KEY, partner int, kind int, divisor int, name text,
                              total int CHECK (total < 40) DEFAULT 0);
        INSERT INTO account SELECT i, 2001 - i, nullif(i % 4, 3), i % 3, 'a' || i FROM generate_series(1, 2000) i;
        CREATE TABLE entry (id int PRIMARY KEY, account int REFERENCES account, clerk text DEFAULT current_user,
                            mark text DEFAULT '\x41'::bytea::text, third text DEFAULT (1 / 3::float8)::text,
                            day date DEFAULT timestamptz '2020-01-01 00:00+00', n int DEFAULT 1,
                            note text GENERATED ALWAYS AS (n::text || '\x42'::bytea::text) STORED);
        INSERT INTO entry SELECT i, i FROM generate_series(1, 2000) i;
        CREATE POLICY some_kinds ON account USING (kind < current_setting('my.bound')::int);
        ALTER TABLE account OWNER TO keeper;
        GRANT ALL ON account, entry TO clerk;
        ANALYZE account, entry
        SQL
}

# In a statement, {key} and {number} stand for integers, which may be null.
my %VALUES = (key => sub { pick(1 .. 12, 2001 .. 2006) }, number => sub { pick(0 .. 3) });

# A guard, or what needs one. The kind and the divisor may be of different tables.
sub random_condition {
    my ($kind, $divisor, $depth) = @_;
    if ($depth < 2 && chance(20)) {
        my @parts = map { random_condition($kind, $divisor, $depth + 1) } 1 .. 2;
        return '(' . join(pick(' OR ', ' OR ', ' AND '), @parts) . ')';
    }
    return pick(
        "$kind = $divisor", "$kind < $divisor", "$kind * 0 + $divisor <> 0", "$kind / $divisor > 0",
        "$kind + 1 + {number} > $divisor", "coalesce($kind, {number}) % $divisor = 0",
        "twice($kind) > $divisor", "CASE WHEN $divisor > {number} THEN $kind / $divisor END = 1",
        $kind =~ /[.]/ ? () : (
            "$kind = {number}", "$kind > {number}", "$divisor <> {number}", "$divisor IN (1, 2, 7, 8, {number})",
            "$kind IS NULL", "name LIKE 'b%'", "name LIKE '%1'", "name = 'a' || {key}",
            "$kind <= 2 / {number}", "$kind <= 2 / (SELECT {number})",
            "$kind < current_setting('my.bound')::int", "$kind > 2 / (current_setting('my.bound')::int - 1)"));
}

sub conditions {
    my ($count, @columns) = @_;
    return map { random_condition(@columns, 0) } 1 .. $count;
}

sub random_statement {
    my $one    = join ' AND ', 'id = {key}', conditions(pick(0, 1, 1, 2, 3), 'kind', 'divisor');
    my $some   = join ' AND ', conditions(pick(1 .. 3), 'kind', 'divisor');
    my $pairs  = join ' AND ', conditions(pick(1 .. 3), 'a.kind', 'b.divisor');
    my $having = join ' AND ', map {
        pick('sum(kind) / sum(divisor) >= 0', 'sum(divisor) > {number}', 'min(divisor) + 1 + 1 - count(*) * 0 > 2')
    } 1 .. 2;
    my $value = pick('{number}', 'DEFAULT', '6 / {number}', 'twice({number})');
    return pick(
        ("SELECT id, total, name || {number} FROM account WHERE $one") x 2,
        "SELECT twice(total) FROM account WHERE $one FOR UPDATE",
        "UPDATE account SET total = total + {number} WHERE $one RETURNING total",
        "UPDATE entry SET account = {key}, n = $value, mark = DEFAULT WHERE id = {key} RETURNING *",
        'DELETE FROM entry WHERE id = {key} RETURNING *',
        "INSERT INTO entry (id, account, n) VALUES ({key}, {key}, $value) ON CONFLICT (id) DO UPDATE"
            . ' SET third = excluded.third WHERE 6 / entry.n > {number} AND {number} > 0 RETURNING *',
        "SELECT n, (SELECT total FROM account WHERE $one) FROM entry WHERE id = {key}",
        "SELECT e.n, a.total + {number} FROM entry e JOIN account a ON a.id = e.account WHERE e.id = {key}",
        "WITH chosen AS (SELECT id FROM account WHERE $one FOR UPDATE)"
            . " UPDATE entry SET n = $value FROM chosen WHERE entry.id = chosen.id RETURNING note",
        "INSERT INTO entry (id, n) VALUES ({key}, $value), ({key}, {number}) ON CONFLICT DO NOTHING RETURNING *",
        'SELECT sum(total) FROM (SELECT total FROM account WHERE id > {key} ORDER BY id LIMIT {number}) few',
        "SELECT id, total FROM account WHERE ($one) OR id = {key} ORDER BY 1",
        'SELECT sum(total) OVER (ORDER BY id ROWS {number} PRECEDING) FROM account WHERE id IN ({key}, {key}, 5)',
        'SELECT id FROM account WHERE id > {key} ORDER BY id, kind DESC LIMIT {number} + 1',
        "SELECT generate_series(id, {key}, {number}) FROM account WHERE $one LIMIT 3",
        'WITH RECURSIVE up (id) AS (SELECT {key} UNION SELECT partner / {number} FROM up JOIN account USING (id))'
            . ' SELECT id FROM up LIMIT 4',
        ("SELECT count(*), sum(id) FROM account WHERE $some") x 3,
        "SELECT sum(id / divisor) FILTER (WHERE $some) FROM account",
        "SELECT divisor FROM account GROUP BY 1 HAVING $having ORDER BY 1",
        "SELECT count(*), count(b.id) FROM account a @{[ pick('JOIN', 'LEFT JOIN') ]} account b"
            . " ON b.id = a.partner AND $pairs",
    );
}

# The session's own user makes these.
sub random_change {
    my ($grant, $to) = @{ pick([qw(GRANT TO)], [qw(GRANT TO)], [qw(REVOKE FROM)]) };
    return pick(
        "SET my.bound = @{[ pick(1 .. 3) ]}", 'SET bytea_output = ' . pick('hex', 'escape'),
        'SET extra_float_digits = ' . pick(1, -5), 'SET TIME ZONE ' . pick(-5, 5),
        'SET plan_cache_mode = ' . pick('force_generic_plan', 'force_custom_plan'),
        'SET mmrel.batch_cost_scale = ' . pick(1, 0.001),
        'SET default_transaction_isolation = ' . pick(q{'read committed'}, q{'repeatable read'}, 'serializable'),
        ("SET ROLE @{[ pick('clerk', 'clerk', 'NONE') ]}") x 3,
        map {"RESET ROLE; $_; SET ROLE @{[ pick('clerk', 'NONE') ]}"} pick(
            "$grant EXECUTE ON FUNCTION twice $to PUBLIC", "$grant UPDATE ON account $to clerk",
            "$grant USAGE ON SCHEMA :schema $to keeper",
            "ALTER TABLE account @{[ pick('ENABLE', 'DISABLE') ]} ROW LEVEL SECURITY",
            'ALTER TABLE entry ALTER n SET DEFAULT ' . pick(0 .. 2)));
}

sub random_value { my ($kind) = @_; return (chance(8) ? 'NULL' : $VALUES{$kind}->()) . '::int' }

sub random_session {
    my ($rounds) = @_;
    my @lines = ('\set VERBOSITY terse', 'SELECT current_schema AS schema \gset', 'SET my.bound = 3;',
        'SET plan_cache_mode = force_generic_plan;', 'GRANT USAGE ON SCHEMA :schema TO clerk, keeper;');
    for my $round (1 .. $rounds) {
        my $statement = random_statement();
        my @kinds     = $statement =~ /[{](\w+)[}]/g;
        my $count     = 0;
        push @lines, "PREPARE s$round AS " . ($statement =~ s/[{]\w+[}]/'$' . ++$count . '::int'/ger) . q{;};
        for (1 .. 8) {
            my $values = join ', ', map { random_value($_) } @kinds;
            push @lines, ($statement =~ s/[{](\w+)[}]/random_value($1)/ger) . q{;},
                "EXECUTE s$round" . (@kinds ? "($values);" : q{;});
            push @lines, random_change() . q{;} if chance(30);
        }
    }
    return join "\n", @lines;
}

1;
