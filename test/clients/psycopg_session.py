"""Uses a table through psycopg, with several connections that share a pooler's backends."""

from concurrent.futures import ThreadPoolExecutor

import psycopg

ACCOUNTS = 20


def connect():
    # A pooler in transaction mode may not keep prepared statements.
    return psycopg.connect(autocommit=True, prepare_threshold=None)


def transfer(client):
    with connect() as connection:
        for step in range(100):
            low, high = sorted((step % ACCOUNTS, (step * 7 + client) % ACCOUNTS))
            with connection.transaction(), connection.pipeline():
                for account, amount in ((low, -step), (high, step)):
                    connection.execute(
                        "UPDATE account SET balance = balance + %s WHERE id = %s", (amount, account)
                    )


with connect() as main:
    main.execute("CREATE TABLE account (id int PRIMARY KEY, balance bigint, photo bytea)")
    with main.cursor().copy("COPY account FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "int8", "bytea"])
        for number in range(ACCOUNTS):
            copy.write_row((number, 0, bytes(range(256)) * number))

    with ThreadPoolExecutor() as pool:
        list(pool.map(transfer, range(6)))

    with main.transaction():
        try:
            with main.transaction():
                main.execute("INSERT INTO account VALUES (%s)", (3,))
        except psycopg.errors.UniqueViolation as error:
            print(error.diag.constraint_name, error.diag.table_name, error.diag.message_detail)
        with main.cursor("pages", binary=True) as pages:
            pages.execute("SELECT * FROM account ORDER BY id")
            while rows := pages.fetchmany(7):
                print([(number, balance, sum(photo)) for number, balance, photo in rows])
