# make, make install, make installcheck    plain PGXS; PG_CONFIG chooses the server
# make demo, make test, make bench         run on a throw-away server and install nothing into yours
# make test-all                            the tests on each of PostgreSQL 15, 16, 17 and 18
# make soak                                500 crashes and failovers; takes ROUNDS and SEED
# make twin                                compares mmrel with heap under random work for DURATION
# make sqlsmith                            runs SQLsmith for DURATION seconds; takes SEED
# make upstream SOURCE=PATH                compares PostgreSQL's own suites on heap and on mmrel
# make fuzz                                fuzzes the readers of the file format for FUZZ_SECONDS
# make study                               measures the indexes beside their rivals; takes SIZES
# make deb, make dist                      a Debian package, and a source archive
# make test-packages                       installs, uses and removes those, and a fresh clone
# make clients                             tests with Django, SQLAlchemy, PgBouncer, PostGIS and more
# make release-check                       the checks before a release; takes SOURCES and STEPS
# make lint, make format
#
# The tests build with assertions and the other targets without; ASSERTS=1 or 0 overrides that.

PG_CONFIG ?= pg_config
.DEFAULT_GOAL := all

# These targets install the packages that they lack, so they cannot assume that PGXS is there.
SCRIPTED := demo test test-all bench soak twin sqlsmith upstream fuzz study lint format deb dist \
	clients test-packages release-check
.PHONY: $(SCRIPTED)
demo test test-all soak twin sqlsmith fuzz study lint format clients test-packages release-check:
	@scripts/$@
bench:
	@scripts/bench $(ARGS)
deb dist:
	@scripts/package $@
upstream:
	@scripts/upstream $(SOURCE)

ifneq ($(filter-out $(SCRIPTED),$(or $(MAKECMDGOALS),all)),)

EXTENSION = mmrel
MODULES = mmrel
DATA = $(wildcard sql/mmrel--*.sql)
EXTRA_CLEAN = $(BUILD_ROOT)

REGRESS = $(sort $(basename $(notdir $(filter-out $(DATA),$(wildcard sql/*.sql)))))
REGRESS_OPTS = --load-extension=mmrel --encoding=UTF8 --no-locale
ISOLATION = $(sort $(basename $(notdir $(wildcard test/isolation/specs/*.spec))))
ISOLATION_OPTS = --inputdir=test/isolation --load-extension=mmrel --encoding=UTF8 --no-locale

# The server's JIT cannot inline C++, so there is no use for bitcode.
override with_llvm = no
PGXS := $(shell $(PG_CONFIG) --pgxs)
ifeq ($(wildcard $(PGXS)),)
$(error $(PG_CONFIG) finds no PGXS: install postgresql-server-dev-all, or set PG_CONFIG)
endif
include $(PGXS)

include mk/common.mk mk/extension.mk mk/drivers.mk

endif
