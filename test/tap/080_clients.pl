# Real clients print the same for a database of heap tables and for one of mmrel tables. Those that
# are not installed are left out; make clients installs them.

use strict;
use warnings;

use Carp qw(croak);
use IPC::Run;
use MmrelTest qw(start_node);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(append_to_file);
use Test::More;
use Time::HiRes qw(sleep);

my $PYTHON    = '/usr/bin/python3';
my $PGBOUNCER = '/usr/sbin/pgbouncer';
my @METHODS   = qw(heap mmrel);

my $node = start_node('clients');
local @ENV{qw(PGHOST PGPORT PGUSER)} =
    ($node->host, $node->port, $node->safe_psql('postgres', 'SELECT user'));
$node->safe_psql('template1', 'CREATE EXTENSION mmrel');

sub succeeds {
    my @command = @_;
    return eval { IPC::Run::run(\@command, '>&', \my $ignored) };
}

# Runs a command once for each method, in a new database. Returns the output for mmrel. Lines that
# start with "measured:" are shown, and not compared.
sub clients_agree {
    my ($name, $command, $normalize) = @_;
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my %output;
    for my $method (@METHODS) {
        local $ENV{PGDATABASE} = "${name}_$method";
        $node->safe_psql('postgres', <<~"SQL");
            CREATE DATABASE $ENV{PGDATABASE} ENCODING UTF8;
            ALTER DATABASE $ENV{PGDATABASE} SET default_table_access_method = $method
            SQL
        my $succeeded = IPC::Run::run($command, '>&', \$output{$method});
        diag("$name on $method: $_") for $output{$method} =~ /^measured: (.*)$/mg;
        $output{$method} =~ s/^measured: .*\n//mg;
        next if $succeeded;
        diag($output{$method});
        return fail($name);
    }
    my $verified = $node->safe_psql("${name}_mmrel",
        'SELECT bool_and(mmrel.verify(table_name)) FROM mmrel.tables');
    local $_ = $output{mmrel};
    $normalize->() if $normalize;
    is_deeply([ $verified, split /\n/ ], [ 't', split /\n/, $output{heap} ], $name);
    return $output{mmrel};
}

sub psql_commands {
    my @commands = @_;
    return [ qw(psql -X -v ON_ERROR_STOP=1), map { ('-c', $_) } @commands ];
}

my $described = clients_agree(
    'psql',
    psql_commands(<<~'SQL', '\d+ shop', '\d+ sale', '\d shop_pkey'),
        CREATE TABLE shop (id int PRIMARY KEY, name text UNIQUE);
        CREATE TABLE sale (id int PRIMARY KEY, shop int REFERENCES shop, amount numeric);
        CREATE INDEX ON sale USING hash (shop);
        CREATE INDEX ON sale (amount DESC) WHERE amount > 0
        SQL
    sub { s/ttree/btree/g; s/mmhash/hash/g; s/method: mmrel/method: heap/g });
like(
    $described,
    qr/PRIMARY KEY, ttree [(]id[)].*^Access method: mmrel$/ms,
    'psql names the methods'
);

# With a byte order mark and CRLF; and with semicolons, in a Windows code page.
my $folder = PostgreSQL::Test::Utils::tempdir();
append_to_file("$folder/utf8.csv",
    qq{\xEF\xBB\xBFid,name,price\r\n1,"Caf\xC3\xA9, ""Zur Post""",1.50\r\n2,"two\nlines",\r\n3,"",0\r\n}
);
append_to_file("$folder/windows.csv", qq{id;name;price\r\n4;Gr\xF6\xDFe \x80;2\r\n5;"a;b";1E+03});
like(
    clients_agree(
        'spreadsheets',
        psql_commands(
            'CREATE TABLE item (id int PRIMARY KEY, name text, price numeric)',
            "\\copy item FROM '$folder/utf8.csv' (FORMAT csv, HEADER)",
            "\\copy item FROM '$folder/windows.csv' (FORMAT csv, HEADER, DELIMITER ';', ENCODING win1252)",
            '\copy (TABLE item ORDER BY id) TO stdout (ENCODING utf8)'
        )
    ),
    qr/^2\ttwo\\nlines\t\\N\n3\t\t0\n4\tGr\xC3\xB6\xC3\x9Fe \xE2\x82\xAC\t2$/m,
    'the values arrive whole'
);

for my $program ([qw(django django_migrations)], [qw(sqlalchemy sqlalchemy_reflection)]) {
    my ($module, $file) = @{$program};
SKIP: {
        skip "no $module", 1 if !succeeds($PYTHON, '-c', "import $module, psycopg2");
        clients_agree($module, [ $PYTHON, "clients/$file.py" ]);
    }
}

SKIP: {
    skip 'no pg-boss', 1 if !-d 'clients/node_modules/pg-boss';
    clients_agree('pg_boss', [ 'node', 'clients/pg_boss_queue.mjs' ]);
}

my $pooler;

END {
    local $? = 0;
    $pooler->kill_kill if $pooler;
}

SKIP: {
    skip 'no PgBouncer', 2 if !-x $PGBOUNCER;
    my $port = PostgreSQL::Test::Cluster::get_free_port();
    append_to_file("$folder/users",         qq{"$ENV{PGUSER}" ""\n});
    append_to_file("$folder/pgbouncer.ini", <<~"INI");
        [databases]
        * = host=$ENV{PGHOST} port=$ENV{PGPORT}
        [pgbouncer]
        unix_socket_dir = $ENV{PGHOST}
        listen_port = $port
        auth_type = trust
        auth_file = $folder/users
        pool_mode = transaction
        default_pool_size = 3
        INI
    $pooler = IPC::Run::start([ $PGBOUNCER, '-q', "$folder/pgbouncer.ini" ]);
    local $ENV{PGPORT} = $port;
    for (my $tries = 0; !succeeds('pg_isready'); $tries++) {
        croak 'PgBouncer did not start' if $tries > 10 * $PostgreSQL::Test::Utils::timeout_default;
        sleep 0.1;
    }
SKIP: {
        skip 'no psycopg', 1 if !succeeds($PYTHON, '-c', 'import psycopg');
        clients_agree('psycopg', [ $PYTHON, 'clients/psycopg_session.py' ]);
    }
SKIP: {
        skip 'no node-postgres', 1 if !-d 'clients/node_modules/pg';
        clients_agree('node', [ 'node', 'clients/node_queue.mjs' ]);
    }
}

$node->stop;
done_testing();
