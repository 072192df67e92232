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

# Most of a file's compile time goes into its headers, so the files of a folder are compiled as one,
# and their local names must differ. JOIN=0 compiles each alone.
JOIN ?= 1

# Usage: $(call objects_of,SOURCES,BUILD_FOLDER)
# Usage: $(call source_of,BUILD_FOLDER), as the prerequisite of BUILD_FOLDER/%.o
ifeq ($(JOIN),1)
objects_of = $(patsubst %,$(2)/%joined.o,$(sort $(dir $(1))))
source_of = $(1)/%.cc
COMMON_CXXFLAGS += -iquote .
else
objects_of = $(patsubst %.cc,$(2)/%.o,$(1))
source_of = %.cc
endif

# The recipe of BUILD_FOLDER/%/joined.cc
define join_sources
@mkdir -p $(@D)
@printf '#include "%s"\n' $(sort $(wildcard $*/*.cc)) > $@.new
@cmp -s $@.new $@ && rm $@.new || mv $@.new $@
endef

.PHONY: FORCE
FORCE:
