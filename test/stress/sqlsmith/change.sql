-- What the second client commits, since SQLsmith rolls everything back. The variable n counts the
-- calls. Each statement is a transaction, and gives way when SQLsmith is in the way.

SET lock_timeout = '500ms';
SELECT :n * 37 % 100 AS id, :n % 10 = 0 AS tidy, :n % 25 = 0 AS reshape \gset

UPDATE customer SET visits = visits + 1, remark = repeat('r', :id) WHERE id % 20 = :n % 20;
UPDATE purchase SET ratio = -ratio, discount = :id WHERE id % 100 = :id;
UPDATE purchase SET fee = :id WHERE customer = :id;
UPDATE document SET body = reverse(body), tags = ARRAY[:id % 5, id] WHERE id % 25 = :n % 25;
UPDATE place SET spot = point(:id, id) WHERE id % 30 = :n % 30;
UPDATE event SET kind = (kind + 11) % 30 WHERE id % 40 = :n % 40;
DELETE FROM customer WHERE id = :id;
DELETE FROM document WHERE id = :id;
DELETE FROM place WHERE id = :id;

\if :tidy
  CALL fill(1, 400);
  DELETE FROM audit WHERE count % 3 <> :n % 3 OR count IS NULL;
  REFRESH MATERIALIZED VIEW CONCURRENTLY turnover;
  VACUUM (SKIP_LOCKED) customer, document, event;
\endif

\if :reshape
  ALTER TABLE purchase DROP IF EXISTS unseen, ADD unseen int DEFAULT :n;
  SELECT count(mmrel.checkpoint(name)) FROM unnest('{customer,document}'::regclass[]) name;
\endif
