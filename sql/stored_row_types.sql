-- A column cannot be rewritten while another table stores its table's rows. An index of that other
-- table that reaches into the column must not change the error.
CREATE TABLE point_of_sale (till int);
CREATE TABLE receipt (origin point_of_sale) USING mmrel;
CREATE INDEX receipt_till ON receipt (((origin).till));
ALTER TABLE point_of_sale ALTER till TYPE text;

CREATE TYPE money_amount AS (cents int);
CREATE TABLE price (amount money_amount) USING mmrel;
CREATE INDEX price_cents ON price (((amount).cents));
ALTER TYPE money_amount ALTER ATTRIBUTE cents TYPE bigint;

-- The indexes are as they were.
SELECT index_name, method, mmrel.verify(table_name) FROM mmrel.indexes ORDER BY 1;

DROP TABLE receipt, point_of_sale, price;
DROP TYPE money_amount;
