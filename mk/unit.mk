# The engine and its GoogleTest cases under ASan and UBSan: make -f mk/unit.mk
# A second program holds the indexes' races, under ThreadSanitizer.
# No PostgreSQL header is on the include path, so an engine file that names one does not compile.

.DEFAULT_GOAL := unit
include mk/common.mk

UNIT_BUILD := $(BUILD_ROOT)/unit
ENGINE_OBJECTS := $(call objects_of,$(ENGINE_SOURCES),$(UNIT_BUILD))
TEST_OBJECTS := $(call objects_of,$(sort $(wildcard test/unit/*.cc)),$(UNIT_BUILD))
# The engine comes first, so that the linker keeps its optimised copies of inline functions.
UNIT_OBJECTS := $(ENGINE_OBJECTS) $(TEST_OBJECTS)
UNIT_CXXFLAGS = $(COMMON_CXXFLAGS) -g1 -fno-omit-frame-pointer -fno-strict-aliasing -pthread \
	-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -Iinclude

RACES_BUILD := $(UNIT_BUILD)/tsan
RACES_SOURCES := test/unit/index_race_test.cc \
	$(filter src/memory/% src/index/ttree% src/index/linear_hash%,$(ENGINE_SOURCES))
RACES_OBJECTS := $(RACES_SOURCES:%.cc=$(RACES_BUILD)/%.o)
# GCC warns that the sanitizer ignores fences. Ours order only the reads that are exempt from it.
RACES_CXXFLAGS = $(COMMON_CXXFLAGS) -g1 -fno-strict-aliasing -pthread -fsanitize=thread -Wno-tsan \
	-Iinclude

PRECOMPILED := $(UNIT_BUILD)/libraries.h
LIBRARY_HEADERS := gtest/gtest.h boost/container/vector.hpp algorithm deque map mutex random thread

.PHONY: unit
unit: $(UNIT_BUILD)/unit $(UNIT_BUILD)/races

$(UNIT_BUILD)/unit: $(UNIT_OBJECTS) $(UNIT_BUILD)/objects
	$(CXX) $(UNIT_CXXFLAGS) $(UNIT_OBJECTS) -lgmock -lgtest_main -lgtest -o $@

# Under the sanitizers GCC takes an empty std::optional for uninitialised. The extension's build
# keeps that warning.
$(ENGINE_OBJECTS): $(UNIT_BUILD)/%.o: $(call source_of,$(UNIT_BUILD)) $(UNIT_BUILD)/flags
	@mkdir -p $(@D)
	$(CXX) $(UNIT_CXXFLAGS) -O1 -Wno-maybe-uninitialized -MMD -MP -c $< -o $@

# Parsing GoogleTest and optimising its macros would take longer than all cases run.
$(TEST_OBJECTS): $(UNIT_BUILD)/%.o: $(call source_of,$(UNIT_BUILD)) $(PRECOMPILED).gch
	@mkdir -p $(@D)
	$(CXX) $(UNIT_CXXFLAGS) -include $(PRECOMPILED) -MMD -MP -c $< -o $@

$(PRECOMPILED).gch: $(UNIT_BUILD)/flags
	printf '#include <%s>\n' $(LIBRARY_HEADERS) > $(PRECOMPILED)
	$(CXX) $(UNIT_CXXFLAGS) -xc++-header $(PRECOMPILED) -o $@

$(UNIT_BUILD)/races: $(RACES_OBJECTS) $(UNIT_BUILD)/objects
	$(CXX) $(RACES_CXXFLAGS) $(RACES_OBJECTS) -lgtest_main -lgtest -o $@

$(RACES_OBJECTS): $(RACES_BUILD)/%.o: %.cc $(UNIT_BUILD)/flags
	@mkdir -p $(@D)
	$(CXX) $(RACES_CXXFLAGS) $(if $(filter src/%,$<),-O1) -MMD -MP -c $< -o $@

$(UNIT_BUILD)/%/joined.cc: FORCE
	$(join_sources)

$(UNIT_BUILD)/flags: FORCE
	$(call remember,$(CXX) $(UNIT_CXXFLAGS) $(RACES_CXXFLAGS) $(LIBRARY_HEADERS))
$(UNIT_BUILD)/objects: FORCE
	$(call remember,$(UNIT_OBJECTS))

-include $(UNIT_OBJECTS:.o=.d) $(RACES_OBJECTS:.o=.d)
