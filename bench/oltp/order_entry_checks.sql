-- Names each rule that the wholesaler's tables break, with the number of rows that break it.
WITH district_orders AS (
  SELECT w, d, max(o) AS newest, count(*) AS orders FROM oe_order GROUP BY w, d
), district_waiting AS (
  SELECT w, d, min(o) AS oldest, max(o) AS newest, count(*) AS orders
  FROM oe_undelivered GROUP BY w, d
), order_lines AS (
  SELECT w, d, o, count(*) AS lines, count(delivered) AS delivered,
         coalesce(sum(amount) FILTER (WHERE delivered IS NOT NULL), 0) AS billed
  FROM oe_line GROUP BY w, d, o
), customer_payments AS (
  SELECT customer_w AS w, customer_d AS d, c, count(*) AS payments, sum(amount) AS paid
  FROM oe_payment GROUP BY 1, 2, 3
), customer_bills AS (
  SELECT w, d, c, sum(billed) AS billed
  FROM oe_order JOIN order_lines USING (w, d, o) GROUP BY w, d, c
), stock_sales AS (
  SELECT supplier AS w, i, sum(quantity) AS sold, count(*) AS orders,
         count(*) FILTER (WHERE supplier <> w) AS remote_orders
  FROM oe_line JOIN oe_order USING (w, d, o)
  WHERE entered > (SELECT min(entered) FROM oe_order) GROUP BY 1, 2
), breaches (rule) AS (
  SELECT 'a warehouse has been paid what its districts have' FROM oe_warehouse h
  WHERE paid IS DISTINCT FROM (SELECT sum(paid) FROM oe_district WHERE w = h.w)
  UNION ALL
  SELECT 'a district has been paid the sum of its payments' FROM oe_district
  LEFT JOIN (SELECT w, d, sum(amount) FROM oe_payment GROUP BY w, d) p USING (w, d)
  WHERE paid IS DISTINCT FROM p.sum
  UNION ALL
  SELECT 'a district numbers its orders without gaps, up to its next'
  FROM oe_district LEFT JOIN district_orders USING (w, d)
  WHERE (newest, orders) IS DISTINCT FROM (next_order - 1, next_order - 1)
  UNION ALL
  SELECT 'the waiting orders of a district are its newest, without gaps'
  FROM oe_district JOIN district_waiting USING (w, d)
  WHERE newest <> next_order - 1 OR orders <> newest - oldest + 1
  UNION ALL
  SELECT 'an order waits exactly if it has no carrier'
  FROM oe_order a FULL JOIN oe_undelivered u USING (w, d, o)
  WHERE a.o IS NULL OR (carrier IS NULL) <> (u.o IS NOT NULL)
  UNION ALL
  SELECT 'an order has as many lines as it says'
  FROM oe_order a FULL JOIN order_lines l USING (w, d, o) WHERE a.lines IS DISTINCT FROM l.lines
  UNION ALL
  SELECT 'a line is delivered exactly if its order has a carrier'
  FROM oe_order JOIN order_lines l USING (w, d, o)
  WHERE delivered <> CASE WHEN carrier IS NULL THEN 0 ELSE l.lines END
  UNION ALL
  SELECT 'a customer has paid the sum of their payments'
  FROM oe_customer a FULL JOIN customer_payments p USING (w, d, c)
  WHERE (a.paid, a.payments) IS DISTINCT FROM (p.paid, p.payments)
  UNION ALL
  SELECT 'a balance is what was delivered less what was paid'
  FROM oe_customer FULL JOIN customer_bills USING (w, d, c)
  WHERE balance IS DISTINCT FROM billed - paid
  UNION ALL
  SELECT 'the stock has sold what was ordered since the load'
  FROM oe_stock a FULL JOIN stock_sales s USING (w, i)
  WHERE (a.sold, a.orders, a.remote_orders)
        IS DISTINCT FROM (coalesce(s.sold, 0), coalesce(s.orders, 0), coalesce(s.remote_orders, 0))
)
SELECT rule, count(*) FROM breaches GROUP BY rule ORDER BY rule;
