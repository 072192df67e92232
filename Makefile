# make, make install, make installcheck    plain PGXS; PG_CONFIG chooses the server
# make demo, make test, make bench         run on a throw-away server and install nothing into yours
# make soak                                kills a throw-away server 500 times; takes ROUNDS and SEED
# make sqlsmith                            runs SQLsmith for DURATION seconds; takes SEED
# make fuzz                                fuzzes the readers of the file format for FUZZ_SECONDS
# make lint, make format

PG_CONFIG ?= pg_config
.DEFAULT_GOAL := all

# These targets install the packages that they lack, so they cannot assume that PGXS is there.
SCRIPTED := demo test bench soak sqlsmith fuzz lint format
.PHONY: $(SCRIPTED)
demo test soak sqlsmith fuzz lint format:
	@scripts/$@
bench:
	@scripts/bench $(ARGS)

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
