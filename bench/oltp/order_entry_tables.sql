-- A wholesaler's tables, in the shape of TPC-C's. This is not that benchmark, and its figures
-- cannot be compared with published ones.

CREATE TABLE oe_warehouse (w int, name text, address text, tax numeric(4, 4), paid numeric(14, 2));
CREATE TABLE oe_district (
  w int, d int, name text, address text, tax numeric(4, 4), paid numeric(14, 2), next_order int);
CREATE TABLE oe_customer (
  w int, d int, c int, first_name text, last_name text, address text, good_credit boolean,
  discount numeric(4, 4), balance numeric(14, 2), paid numeric(14, 2), payments int,
  deliveries int, remarks text);
CREATE TABLE oe_payment (
  w int, d int, customer_w int, customer_d int, c int, made timestamp, amount numeric(6, 2),
  remarks text);
CREATE TABLE oe_item (i int, name text, price numeric(5, 2), remarks text);
CREATE TABLE oe_stock (
  w int, i int, quantity int, sold int, orders int, remote_orders int, labels text, remarks text);
CREATE TABLE oe_order (
  w int, d int, o int, c int, entered timestamp, carrier int, lines int, all_local boolean);
CREATE TABLE oe_undelivered (w int, d int, o int);
CREATE TABLE oe_line (
  w int, d int, o int, line int, i int, supplier int, delivered timestamp, quantity int,
  amount numeric(6, 2), label text);

-- A number from low to high that looks random but depends only on the arguments.
CREATE FUNCTION oe_mix(low int, high int, a int, b int, c int) RETURNS int LANGUAGE sql IMMUTABLE
RETURN low + abs(hashint8extended(a::bigint * 1000003 + b, c) % (high - low + 1));

CREATE FUNCTION oe_text(length int, a int) RETURNS text LANGUAGE sql IMMUTABLE
RETURN rpad('', length, to_hex(hashint8extended(a, length)));

-- Each customer has one order and one payment. The last three tenths of the orders await delivery,
-- and three customers of a district share a last name.
CREATE PROCEDURE oe_load(warehouses int, items int, customers int) LANGUAGE plpgsql AS $$
DECLARE
  opening constant timestamp := '2020-01-01';
BEGIN
  INSERT INTO oe_item
  SELECT i, oe_text(20, i), oe_mix(100, 10000, i, 0, 1) * 0.01, oe_text(40, i)
  FROM generate_series(1, items) i;

  FOR house IN 1..warehouses LOOP
    INSERT INTO oe_warehouse
    VALUES (house, oe_text(8, house), oe_text(60, house), oe_mix(0, 2000, house, 0, 2) * 0.0001,
            100 * customers);
    INSERT INTO oe_stock
    SELECT house, i, oe_mix(10, 100, house, i, 3), 0, 0, 0, oe_text(240, i), oe_text(40, i)
    FROM generate_series(1, items) i;

    FOR area IN 1..10 LOOP
      INSERT INTO oe_district
      VALUES (house, area, oe_text(8, area), oe_text(60, area),
              oe_mix(0, 2000, house, area, 4) * 0.0001, 10 * customers, customers + 1);
      INSERT INTO oe_customer
      SELECT house, area, c, oe_text(12, c), 'family ' || c % (customers / 3), oe_text(80, c),
             oe_mix(1, 10, area, c, 5) > 1, oe_mix(0, 5000, area, c, 6) * 0.0001, -10, 10, 1, 0,
             oe_text(400, c)
      FROM generate_series(1, customers) c;
      INSERT INTO oe_payment
      SELECT house, area, house, area, c, opening, 10, oe_text(18, c)
      FROM generate_series(1, customers) c;
      INSERT INTO oe_order
      SELECT house, area, o, c, opening,
             CASE WHEN o <= customers * 7 / 10 THEN oe_mix(1, 10, area, c, 9) END,
             oe_mix(5, 15, area, c, 8), true
      FROM (SELECT c, row_number() OVER (ORDER BY oe_mix(1, 1000000, area, c, 7), c) AS o
            FROM generate_series(1, customers) c) shuffled;
    END LOOP;
  END LOOP;

  INSERT INTO oe_undelivered SELECT w, d, o FROM oe_order WHERE carrier IS NULL ORDER BY w, d, o;
  INSERT INTO oe_line
  SELECT w, d, o, line, oe_mix(1, items, w * 10 + d, o, line), w,
         CASE WHEN carrier IS NOT NULL THEN opening END, 5,
         CASE WHEN carrier IS NULL THEN oe_mix(1, 999999, d, o, line) * 0.01 ELSE 0 END,
         oe_text(24, o)
  FROM oe_order, generate_series(1, lines) line
  ORDER BY w, d, o, line;

  -- Built after the load, a btree is as dense as it can be.
  ALTER TABLE oe_warehouse ADD PRIMARY KEY (w);
  ALTER TABLE oe_item ADD PRIMARY KEY (i);
  ALTER TABLE oe_district ADD PRIMARY KEY (w, d), ADD FOREIGN KEY (w) REFERENCES oe_warehouse;
  ALTER TABLE oe_customer ADD PRIMARY KEY (w, d, c), ADD FOREIGN KEY (w, d) REFERENCES oe_district;
  ALTER TABLE oe_payment ADD FOREIGN KEY (w, d) REFERENCES oe_district,
    ADD FOREIGN KEY (customer_w, customer_d, c) REFERENCES oe_customer;
  ALTER TABLE oe_stock ADD PRIMARY KEY (w, i), ADD FOREIGN KEY (w) REFERENCES oe_warehouse,
    ADD FOREIGN KEY (i) REFERENCES oe_item;
  ALTER TABLE oe_order ADD PRIMARY KEY (w, d, o), ADD FOREIGN KEY (w, d, c) REFERENCES oe_customer;
  ALTER TABLE oe_undelivered ADD PRIMARY KEY (w, d, o),
    ADD FOREIGN KEY (w, d, o) REFERENCES oe_order;
  ALTER TABLE oe_line ADD PRIMARY KEY (w, d, o, line),
    ADD FOREIGN KEY (w, d, o) REFERENCES oe_order,
    ADD FOREIGN KEY (supplier, i) REFERENCES oe_stock;
  CREATE INDEX ON oe_customer (w, d, last_name, first_name, c);
  CREATE INDEX ON oe_order (w, d, c, o);
END $$;
