PG_CONFIG ?= pg_config

EXTENSION = mmrel
MODULE_big = mmrel
DATA = $(wildcard sql/mmrel--*.sql)

# Each server gets a build folder of its own.
BUILD := build/$(shell $(PG_CONFIG) --version --includedir-server | cksum | cut -d' ' -f1)
SOURCES = $(wildcard src/*.cc src/*/*.cc src/*/*/*.cc)
OBJS = $(SOURCES:%.cc=$(BUILD)/%.o)

MMREL_CXXFLAGS = -std=c++20 -O2 -g -fPIC -fvisibility=hidden -fno-exceptions -fno-rtti -fno-plt \
	-fno-strict-aliasing -fwrapv -Wall -Wextra -Wshadow
SHLIB_LINK = -lstdc++
EXTRA_CLEAN = build

override with_llvm = no
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

$(BUILD)/%.o: %.cc
	@mkdir -p $(@D)
	$(CXX) $(MMREL_CXXFLAGS) -Iinclude -isystem $(includedir_server) -MMD -MP -c $< -o $@

-include $(OBJS:.o=.d)
