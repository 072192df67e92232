-- The five statements of pgbench's TPC-B script, as many times as asked, each time with a commit.
-- Gives back the sum of the balances that it read. The programs in bench/peers do the same.
CREATE PROCEDURE debit_credit(transactions int, state bigint, branches int, INOUT total bigint = 0)
LANGUAGE plpgsql AS $$
DECLARE
  account int;
  teller int;
  branch int;
  amount int;
  balance int;
BEGIN
  FOR n IN 1..transactions LOOP
    state := state * 48271 % 2147483647;
    account := state % (branches * 100000) + 1;
    teller := state / 1009 % (branches * 10) + 1;
    branch := (teller - 1) / 10 + 1;
    amount := state % 10001 - 5000;
    UPDATE pgbench_accounts SET abalance = abalance + amount WHERE aid = account;
    SELECT abalance INTO balance FROM pgbench_accounts WHERE aid = account;
    UPDATE pgbench_tellers SET tbalance = tbalance + amount WHERE tid = teller;
    UPDATE pgbench_branches SET bbalance = bbalance + amount WHERE bid = branch;
    INSERT INTO pgbench_history (tid, bid, aid, delta, mtime)
    VALUES (teller, branch, account, amount, CURRENT_TIMESTAMP);
    COMMIT;
    total := total + balance;
  END LOOP;
END $$;
