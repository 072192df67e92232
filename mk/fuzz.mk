# The fuzzer of the file format, and the program that writes its seeds: make -f mk/fuzz.mk

.DEFAULT_GOAL := fuzzer
include mk/common.mk

FUZZ_CXX ?= clang++
FUZZ_BUILD := $(BUILD_ROOT)/fuzz
ENGINE_OBJECTS := $(call objects_of,$(filter-out src/index/%,$(ENGINE_SOURCES)),$(FUZZ_BUILD))
PROGRAMS := $(FUZZ_BUILD)/file_format $(FUZZ_BUILD)/seeds
MAIN_OBJECTS := $(PROGRAMS:$(FUZZ_BUILD)/%=$(FUZZ_BUILD)/test/fuzz/%.o)
FUZZ_OBJECTS := $(ENGINE_OBJECTS) $(MAIN_OBJECTS)
FUZZ_CXXFLAGS = $(COMMON_CXXFLAGS) -O1 -g1 -fno-omit-frame-pointer -fno-strict-aliasing \
	-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -Iinclude -Itest/unit
# The kernels join conditions with & where a branch would be mispredicted.
FUZZ_CXXFLAGS += -Wno-bitwise-instead-of-logical

.PHONY: fuzzer
fuzzer: $(PROGRAMS)

# Only the engine's coverage guides the search.
$(ENGINE_OBJECTS): private ROLE = -fsanitize=fuzzer-no-link
$(FUZZ_BUILD)/file_format: private ROLE = -fsanitize=fuzzer

$(PROGRAMS): $(FUZZ_BUILD)/%: $(ENGINE_OBJECTS) $(FUZZ_BUILD)/test/fuzz/%.o
	$(FUZZ_CXX) $(FUZZ_CXXFLAGS) $(ROLE) $^ -o $@

$(ENGINE_OBJECTS): $(FUZZ_BUILD)/%.o: $(call source_of,$(FUZZ_BUILD))
$(MAIN_OBJECTS): $(FUZZ_BUILD)/%.o: %.cc
$(FUZZ_OBJECTS): $(FUZZ_BUILD)/flags
	@mkdir -p $(@D)
	$(FUZZ_CXX) $(FUZZ_CXXFLAGS) $(ROLE) -MMD -MP -c $(firstword $(filter %.cc,$^)) -o $@

$(FUZZ_BUILD)/%/joined.cc: FORCE
	$(join_sources)

$(FUZZ_BUILD)/flags: FORCE
	$(call remember,$(FUZZ_CXX) $(FUZZ_CXXFLAGS))

-include $(FUZZ_OBJECTS:.o=.d)
