"""Runs Django's migrations forwards and backwards, and prints what it sees of the schema."""

import os

import django
from django.conf import settings

settings.configure(
    DATABASES={
        "default": {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"]}
    },
    INSTALLED_APPS=[f"django.contrib.{app}" for app in ("contenttypes", "auth", "sessions")],
    DEFAULT_AUTO_FIELD="django.db.models.AutoField",
    USE_TZ=True,
)
django.setup()

from django.contrib.auth.models import Group, User  # noqa: E402
from django.contrib.postgres.indexes import HashIndex  # noqa: E402
from django.core.management import call_command  # noqa: E402
from django.db import connection, migrations, models, transaction  # noqa: E402
from django.db.migrations.state import ProjectState  # noqa: E402


def describe(table):
    with connection.cursor() as cursor:
        for name, facts in sorted(connection.introspection.get_constraints(cursor, table).items()):
            print(name, sorted(facts.items()))


def use_the_bundled_apps():
    call_command("migrate", verbosity=0)
    staff = Group.objects.create(name="staff")
    staff.user_set.add(*User.objects.bulk_create(User(username=f"user{n}") for n in range(100)))
    with transaction.atomic():
        user = User.objects.select_for_update().get(username="user7")
        print(User.objects.update_or_create(pk=user.pk, defaults={"first_name": "Seven"}))
    print(User.objects.filter(username__startswith="user1").delete()[0], staff.user_set.count())
    call_command("inspectdb")
    call_command("migrate", "auth", "zero", verbosity=0)


def operations():
    def code(**options):
        return models.CharField(max_length=20, **options)

    yield migrations.CreateModel(
        "Item",
        [
            ("id", models.AutoField(primary_key=True)),
            ("code", code(db_index=True)),
            ("price", models.IntegerField()),
            ("parent", models.ForeignKey("shop.Item", models.CASCADE, null=True)),
        ],
    )
    yield migrations.RunSQL(
        "INSERT INTO shop_item (code, price) SELECT n, n FROM generate_series(1, 1000) n", ""
    )
    # Django finds the indexes that these drop by their columns and their method.
    for options in ({}, {"db_index": True}, {"unique": True}, {}):
        yield migrations.AlterField("Item", "code", code(**options))
    yield migrations.AlterUniqueTogether("Item", {("code", "price")})
    yield migrations.AlterUniqueTogether("Item", set())
    yield migrations.AddIndex("Item", models.Index(fields=["-price", "code"], name="dearest"))
    yield migrations.AddIndex("Item", HashIndex(fields=["code"], name="by_code"))
    yield migrations.AlterField("Item", "price", models.BigIntegerField(db_index=True))
    yield migrations.RenameField("Item", "price", "cost")
    yield migrations.RemoveField("Item", "parent")


def migrate_by_steps():
    state = ProjectState()
    for operation in operations():
        before = state.clone()
        operation.state_forwards("shop", state)
        with connection.schema_editor() as editor:
            operation.database_forwards("shop", editor, before, state)
        print("--", operation.describe())
        describe("shop_item")


use_the_bundled_apps()
migrate_by_steps()
