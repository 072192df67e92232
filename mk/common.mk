# Settings that every C++ build shares.

BUILD_ROOT ?= build

# A binary distribution of the server may name a compiler that only its own builders had.
ifeq ($(shell command -v $(firstword $(CXX))),)
CXX = g++
endif

COMMON_CXXFLAGS = -std=c++20 -Wall -Wextra -Wshadow $(if $(filter 1,$(WERROR)),-Werror)

# The code that needs no PostgreSQL.
ENGINE_SOURCES := $(sort $(wildcard $(patsubst %,src/%/*.cc,memory storage index log kernel)))

# The recipe of a file that changes only when the text does. What depends on the file is rebuilt
# after a change of flags or of the list of sources.
define remember
@mkdir -p $(@D)
@echo '$(1)' | cmp -s - $@ || echo '$(1)' > $@
endef

.PHONY: FORCE
FORCE:
