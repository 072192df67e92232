-- Run this on the server that clients connect to. It needs no mmrel.
--   psql -v host0=... -v port0=... -v host1=... -v port1=... -v database=... -f router.sql
CREATE EXTENSION IF NOT EXISTS postgres_fdw;

-- Both tables are split by the account, so a join of the two never crosses shards.
CREATE TABLE account (id bigint NOT NULL, region int NOT NULL, balance numeric NOT NULL)
    PARTITION BY HASH (id);
CREATE TABLE payment (account bigint NOT NULL, number int NOT NULL, amount numeric NOT NULL)
    PARTITION BY HASH (account);

SELECT format($$CREATE SERVER %I FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host %L, port %L, dbname %L,
                  use_remote_estimate 'on', async_capable 'on', batch_size '1000')$$,
              server, host, port, :'database'),
       format('CREATE USER MAPPING FOR CURRENT_USER SERVER %I', server),
       format(partition, 'account', number, server),
       format(partition, 'payment', number, server)
FROM (VALUES (0, :'host0', :'port0'), (1, :'host1', :'port1')) shard (number, host, port),
     concat('shard_', number) server,
     concat('CREATE FOREIGN TABLE %1$s_%2$s PARTITION OF %1$I FOR VALUES WITH (MODULUS 2, REMAINDER %2$s)',
            ' SERVER %3$I OPTIONS (table_name %1$L)') partition \gexec

ALTER DATABASE :"DBNAME" SET enable_partitionwise_join = on;
ALTER DATABASE :"DBNAME" SET enable_partitionwise_aggregate = on;
