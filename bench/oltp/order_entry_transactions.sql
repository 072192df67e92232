-- The wholesaler's five transactions, and the loop that mixes them. Each gives back a number that
-- depends on what it read. random() is called only outside queries, so no plan changes its series.

CREATE FUNCTION oe_uniform(low int, high int) RETURNS int LANGUAGE sql
RETURN low + floor(random() * (high - low + 1))::int;

-- From 1 to high. The OR of two numbers makes some values far likelier than others.
CREATE FUNCTION oe_skewed(high int) RETURNS int LANGUAGE sql
RETURN (oe_uniform(0, high / 8) | oe_uniform(0, high - 1)) % high + 1;

CREATE FUNCTION oe_other_warehouse(house int, warehouses int) RETURNS int LANGUAGE sql
RETURN (house + oe_uniform(0, warehouses - 2)) % warehouses + 1;

-- Three times in five a customer gives a last name, and is the middle one of those who have it.
CREATE FUNCTION oe_find_customer(house int, area int, customers int) RETURNS int
LANGUAGE plpgsql AS $$
DECLARE
  family text;
  namesakes int[];
BEGIN
  IF random() >= 0.6 THEN RETURN oe_skewed(customers); END IF;
  family := 'family ' || oe_skewed(customers / 3) - 1;
  namesakes := ARRAY(SELECT c FROM oe_customer WHERE w = house AND d = area AND last_name = family
                     ORDER BY first_name, c);
  RETURN namesakes[(cardinality(namesakes) + 1) / 2];
END $$;

-- One order in a hundred ends with an unknown item. The result is then null, to be rolled back.
CREATE FUNCTION oe_new_order(house int, area int, clock timestamp, warehouses int, items int,
                             customers int) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
  buyer int := oe_skewed(customers);
  line_count int := oe_uniform(5, 15);
  mistyped boolean := random() < 0.01;
  sources int[];
  source int;
  number int;
  house_tax numeric;
  area_tax numeric;
  rebate numeric;
  item int;
  wanted int;
  each_price numeric;
  stock_label text;
  total numeric := 0;
BEGIN
  FOR n IN 1..line_count LOOP
    sources[n] := CASE WHEN random() < 0.01 THEN oe_other_warehouse(house, warehouses)
                       ELSE house END;
  END LOOP;
  SELECT tax INTO STRICT house_tax FROM oe_warehouse WHERE w = house;
  SELECT discount INTO STRICT rebate FROM oe_customer WHERE w = house AND d = area AND c = buyer;
  UPDATE oe_district SET next_order = next_order + 1 WHERE w = house AND d = area
  RETURNING next_order - 1, tax INTO STRICT number, area_tax;
  INSERT INTO oe_order
  VALUES (house, area, number, buyer, clock, NULL, line_count, house = ALL (sources));
  INSERT INTO oe_undelivered VALUES (house, area, number);

  FOR n IN 1..line_count LOOP
    item := CASE WHEN mistyped AND n = line_count THEN items + 1 ELSE oe_skewed(items) END;
    wanted := oe_uniform(1, 10);
    source := sources[n];
    SELECT price INTO each_price FROM oe_item WHERE i = item;
    IF NOT FOUND THEN RETURN NULL; END IF;
    UPDATE oe_stock
    SET quantity = quantity - wanted + CASE WHEN quantity < wanted + 10 THEN 91 ELSE 0 END,
        sold = sold + wanted, orders = orders + 1,
        remote_orders = remote_orders + (source <> house)::int
    WHERE w = source AND i = item
    RETURNING substr(labels, area * 24 - 23, 24) INTO STRICT stock_label;
    INSERT INTO oe_line
    VALUES (house, area, number, n, item, source, NULL, wanted, wanted * each_price, stock_label);
    total := total + wanted * each_price;
  END LOOP;
  RETURN round(total * (1 - rebate) * (1 + house_tax + area_tax), 2);
END $$;

CREATE FUNCTION oe_pay(house int, area int, clock timestamp, warehouses int, customers int)
RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
  sum_paid numeric := oe_uniform(100, 500000) * 0.01;
  visiting boolean := random() < 0.15;
  home int := CASE WHEN visiting THEN oe_other_warehouse(house, warehouses) ELSE house END;
  home_area int := CASE WHEN visiting THEN oe_uniform(1, 10) ELSE area END;
  payer int := oe_find_customer(home, home_area, customers);
  house_name text;
  area_name text;
  trusted boolean;
  new_balance numeric;
BEGIN
  UPDATE oe_warehouse SET paid = paid + sum_paid WHERE w = house
  RETURNING name INTO STRICT house_name;
  UPDATE oe_district SET paid = paid + sum_paid WHERE w = house AND d = area
  RETURNING name INTO STRICT area_name;
  UPDATE oe_customer
  SET balance = balance - sum_paid, paid = paid + sum_paid, payments = payments + 1
  WHERE w = home AND d = home_area AND c = payer
  RETURNING good_credit, balance INTO STRICT trusted, new_balance;
  IF NOT trusted THEN
    UPDATE oe_customer SET remarks = left(concat_ws(' ', house, area, sum_paid, remarks), 500)
    WHERE w = home AND d = home_area AND c = payer;
  END IF;
  INSERT INTO oe_payment
  VALUES (house, area, home, home_area, payer, clock, sum_paid, house_name || ' ' || area_name);
  RETURN new_balance;
END $$;

CREATE FUNCTION oe_order_status(house int, area int, customers int) RETURNS numeric
LANGUAGE plpgsql AS $$
DECLARE
  buyer int := oe_find_customer(house, area, customers);
  number int;
  ordered record;
  total numeric;
BEGIN
  SELECT balance INTO STRICT total FROM oe_customer WHERE w = house AND d = area AND c = buyer;
  SELECT o INTO STRICT number FROM oe_order WHERE w = house AND d = area AND c = buyer
  ORDER BY o DESC LIMIT 1;
  FOR ordered IN SELECT i, supplier, quantity, amount, delivered FROM oe_line
                 WHERE w = house AND d = area AND o = number LOOP
    total := total + ordered.amount + ordered.i;
  END LOOP;
  RETURN total;
END $$;

-- Delivers the oldest waiting order of each district.
CREATE FUNCTION oe_deliver(house int, clock timestamp) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
  chosen_carrier int := oe_uniform(1, 10);
  number int;
  buyer int;
  owed numeric;
  total numeric := 0;
BEGIN
  FOR area IN 1..10 LOOP
    SELECT o INTO number FROM oe_undelivered WHERE w = house AND d = area ORDER BY o LIMIT 1;
    CONTINUE WHEN NOT FOUND;
    DELETE FROM oe_undelivered WHERE w = house AND d = area AND o = number;
    UPDATE oe_order SET carrier = chosen_carrier WHERE w = house AND d = area AND o = number
    RETURNING c INTO STRICT buyer;
    WITH sent AS (UPDATE oe_line SET delivered = clock WHERE w = house AND d = area AND o = number
                  RETURNING amount)
    SELECT sum(amount) INTO owed FROM sent;
    UPDATE oe_customer SET balance = balance + owed, deliveries = deliveries + 1
    WHERE w = house AND d = area AND c = buyer;
    total := total + owed;
  END LOOP;
  RETURN total;
END $$;

-- Counts the items of a district's last twenty orders that are running out.
CREATE FUNCTION oe_stock_level(house int, area int) RETURNS numeric LANGUAGE plpgsql AS $$
DECLARE
  threshold int := oe_uniform(10, 20);
  number int;
BEGIN
  SELECT next_order INTO STRICT number FROM oe_district WHERE w = house AND d = area;
  RETURN (SELECT count(DISTINCT s.i) FROM oe_line l JOIN oe_stock s ON s.w = house AND s.i = l.i
          WHERE l.w = house AND l.d = area AND l.o >= number - 20 AND l.o < number
            AND s.quantity < threshold);
END $$;

CREATE PROCEDURE oe_run(transactions int, seed int, warehouses int, items int, customers int,
                        INOUT new_orders int = 0, INOUT total numeric = 0) LANGUAGE plpgsql AS $$
DECLARE
  clock timestamp := timestamp '2020-01-01' + seed * interval '1 day';
  house int;
  area int;
  kind int;
  result numeric;
BEGIN
  PERFORM setseed(1.0 / seed);
  FOR n IN 1..transactions LOOP
    clock := clock + interval '1 second';
    house := oe_uniform(1, warehouses);
    area := oe_uniform(1, 10);
    kind := oe_uniform(1, 100);
    IF kind <= 45 THEN
      result := oe_new_order(house, area, clock, warehouses, items, customers);
      IF result IS NULL THEN
        ROLLBACK;
        CONTINUE;
      END IF;
      new_orders := new_orders + 1;
    ELSIF kind <= 88 THEN
      result := oe_pay(house, area, clock, warehouses, customers);
    ELSIF kind <= 92 THEN
      result := oe_order_status(house, area, customers);
    ELSIF kind <= 96 THEN
      result := oe_deliver(house, clock);
    ELSE
      result := oe_stock_level(house, area);
    END IF;
    COMMIT;
    total := total + result;
  END LOOP;
END $$;
