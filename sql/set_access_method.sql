-- SET ACCESS METHOD moves a table into memory or out of it, and its indexes change method with it.
\pset format unaligned
\pset tuples_only on
CREATE TABLE account (id int PRIMARY KEY, owner text UNIQUE, balance int, statement text) USING heap;
CREATE INDEX account_rich ON account ((balance / 100) DESC) WHERE balance > 500;
CREATE TABLE card (account_id int REFERENCES account) USING heap;
INSERT INTO account
  SELECT i, 'owner ' || i, i, CASE WHEN i = 1 THEN repeat('toasted ', 200000) END
  FROM generate_series(1, 1000) i;
INSERT INTO card VALUES (1);

CREATE VIEW methods AS
  SELECT string_agg(amname, ' ' ORDER BY relname) FROM pg_class c JOIN pg_am a ON a.oid = relam
  WHERE relname IN ('account', 'account_pkey', 'account_owner_key', 'account_rich');
PREPARE lookups AS SELECT
  (SELECT length(statement) FROM account WHERE id = 1) AS by_id,
  (SELECT balance FROM account WHERE owner = 'owner 700') AS by_owner,
  (SELECT count(*) FROM account WHERE balance / 100 = 7 AND balance > 500) AS by_balance;
SET enable_seqscan = off;
TABLE methods;
EXECUTE lookups;

BEGIN;
ALTER TABLE account SET ACCESS METHOD mmrel;
UPDATE account SET balance = 0 WHERE id = 700;
TABLE methods;
EXECUTE lookups;
ROLLBACK;
TABLE methods;
EXECUTE lookups;

ALTER TABLE account SET ACCESS METHOD mmrel;
TABLE methods;
EXECUTE lookups;
SELECT mmrel.verify('account');
INSERT INTO account VALUES (1001, 'owner 5');
INSERT INTO card VALUES (1001);
DELETE FROM account WHERE id = 1;

-- Naming the method that the table has already changes nothing.
ALTER TABLE account SET ACCESS METHOD mmrel;
TABLE methods;

BEGIN;
ALTER TABLE account SET ACCESS METHOD heap;
UPDATE account SET balance = 0 WHERE id = 700;
TABLE methods;
EXECUTE lookups;
ROLLBACK;
TABLE methods;
EXECUTE lookups;

-- There and back in one transaction, with changes on the way.
BEGIN;
UPDATE account SET balance = balance + 1 WHERE id = 700;
ALTER TABLE account SET ACCESS METHOD heap;
UPDATE account SET balance = balance + 1 WHERE id = 700;
ALTER TABLE account SET ACCESS METHOD mmrel;
UPDATE account SET balance = balance + 1 WHERE id = 700;
SAVEPOINT s;
ALTER TABLE account SET ACCESS METHOD heap;
ROLLBACK TO s;
COMMIT;
TABLE methods;
EXECUTE lookups;
SELECT mmrel.verify('account');

-- Together with another change that rebuilds the indexes.
ALTER TABLE account SET ACCESS METHOD heap, ALTER owner TYPE varchar(20);
TABLE methods;
EXECUTE lookups;
ALTER TABLE account ALTER owner TYPE text, SET ACCESS METHOD mmrel;
TABLE methods;
EXECUTE lookups;
ALTER TABLE account SET ACCESS METHOD heap;
TABLE methods;
EXECUTE lookups;
INSERT INTO account VALUES (1001, 'owner 5');

-- The default method serves tables made in every way.
SET default_table_access_method = mmrel;
CREATE TABLE plain (id int PRIMARY KEY);
CREATE TABLE copied AS SELECT * FROM account;
SELECT * INTO selected FROM account;
RESET ALL;
SELECT table_name::text FROM mmrel.tables ORDER BY 1;
SELECT count(*) FROM copied JOIN selected USING (id, owner, balance);

DROP VIEW methods;
DROP TABLE account, card, plain, copied, selected;
