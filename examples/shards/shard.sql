-- Run this on each shard.
CREATE EXTENSION IF NOT EXISTS mmrel;

CREATE TABLE account (id bigint PRIMARY KEY, region int NOT NULL, balance numeric NOT NULL) USING mmrel;

CREATE TABLE payment (
    account bigint REFERENCES account,
    number  int,
    amount  numeric NOT NULL,
    PRIMARY KEY (account, number)
) USING mmrel;
