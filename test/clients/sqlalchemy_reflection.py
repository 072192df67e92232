"""Reflects a schema with SQLAlchemy, makes it again from the reflection, and prints both."""

from sqlalchemy import MetaData, create_engine, func, inspect, select, text
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.schema import CreateIndex, CreateTable

SCHEMA = """
CREATE TABLE shop (id int PRIMARY KEY, name text UNIQUE, tags text[]);
CREATE TABLE sale (id int PRIMARY KEY, shop int REFERENCES shop, amount numeric CHECK (amount > 0));
CREATE INDEX sale_dearest ON sale (amount DESC NULLS LAST, id) INCLUDE (shop) WHERE amount > 1;
CREATE INDEX sale_shop ON sale USING hash (shop);
CREATE INDEX shop_tags ON shop USING gin (tags)
"""


def reflect(connection):
    schema = MetaData()
    schema.reflect(connection)
    for table in schema.sorted_tables:
        print(inspect(connection).get_indexes(table.name))
        print(CreateTable(table).compile(connection))
        for index in sorted(table.indexes, key=lambda index: index.name):
            print(CreateIndex(index).compile(connection))
    return schema


with create_engine("postgresql+psycopg2://").begin() as connection:
    connection.execute(text(SCHEMA))
    reflected = reflect(connection)
    reflected.drop_all(connection)
    reflected.create_all(connection)
    shop = reflect(connection).tables["shop"]
    for name in ("first", "second"):
        upsert = insert(shop).on_conflict_do_update(index_elements=["id"], set_={"name": name})
        connection.execute(upsert.values(id=1, name=name))
    print(connection.execute(select(func.count(), func.min(shop.c.name))).one())
