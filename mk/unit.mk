# The engine and its GoogleTest cases under ASan and UBSan: make -f mk/unit.mk
# No PostgreSQL header is on the include path, so an engine file that names one does not compile.

.DEFAULT_GOAL := unit
include mk/common.mk

UNIT_BUILD := $(BUILD_ROOT)/unit
ENGINE_OBJECTS := $(patsubst %.cc,$(UNIT_BUILD)/%.o,$(ENGINE_SOURCES))
TEST_OBJECTS := $(patsubst %.cc,$(UNIT_BUILD)/%.o,$(sort $(wildcard test/unit/*.cc)))
# The engine comes first, so that the linker keeps its optimised copies of inline functions.
UNIT_OBJECTS := $(ENGINE_OBJECTS) $(TEST_OBJECTS)
UNIT_CXXFLAGS = $(COMMON_CXXFLAGS) -g1 -fno-omit-frame-pointer -fno-strict-aliasing -pthread \
	-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -Iinclude

PRECOMPILED := $(UNIT_BUILD)/libraries.h
LIBRARY_HEADERS := gtest/gtest.h boost/container/vector.hpp algorithm deque map mutex random thread

.PHONY: unit
unit: $(UNIT_BUILD)/unit

$(UNIT_BUILD)/unit: $(UNIT_OBJECTS) $(UNIT_BUILD)/objects
	$(CXX) $(UNIT_CXXFLAGS) $(UNIT_OBJECTS) -lgmock -lgtest_main -lgtest -o $@

# Under the sanitizers GCC takes an empty std::optional for uninitialised. The extension's build
# keeps that warning.
$(ENGINE_OBJECTS): $(UNIT_BUILD)/%.o: %.cc $(UNIT_BUILD)/flags
	@mkdir -p $(@D)
	$(CXX) $(UNIT_CXXFLAGS) -O1 -Wno-maybe-uninitialized -MMD -MP -c $< -o $@

# Parsing GoogleTest and optimising its macros would take longer than all cases run.
$(TEST_OBJECTS): $(UNIT_BUILD)/%.o: %.cc $(PRECOMPILED).gch
	@mkdir -p $(@D)
	$(CXX) $(UNIT_CXXFLAGS) -include $(PRECOMPILED) -MMD -MP -c $< -o $@

$(PRECOMPILED).gch: $(UNIT_BUILD)/flags
	printf '#include <%s>\n' $(LIBRARY_HEADERS) > $(PRECOMPILED)
	$(CXX) $(UNIT_CXXFLAGS) -xc++-header $(PRECOMPILED) -o $@

$(UNIT_BUILD)/flags: FORCE
	$(call remember,$(CXX) $(UNIT_CXXFLAGS) $(LIBRARY_HEADERS))
$(UNIT_BUILD)/objects: FORCE
	$(call remember,$(UNIT_OBJECTS))

-include $(UNIT_OBJECTS:.o=.d)
