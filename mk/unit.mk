# The engine and its GoogleTest cases under ASan and UBSan: make -f mk/unit.mk
# No PostgreSQL header is on the include path, so an engine file that names one does not compile.

.DEFAULT_GOAL := unit
include mk/common.mk

UNIT_BUILD := $(BUILD_ROOT)/unit
ENGINE := memory storage index log kernel
UNIT_SOURCES := $(sort $(wildcard $(ENGINE:%=src/%/*.cc) test/unit/*.cc))
UNIT_OBJECTS := $(UNIT_SOURCES:%.cc=$(UNIT_BUILD)/%.o)
UNIT_CXXFLAGS = $(COMMON_CXXFLAGS) -O1 -g1 -fno-omit-frame-pointer -fno-strict-aliasing -pthread \
	-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS -Iinclude

.PHONY: unit
unit: $(UNIT_BUILD)/unit

$(UNIT_BUILD)/unit: $(UNIT_OBJECTS) $(UNIT_BUILD)/objects
	$(CXX) $(UNIT_CXXFLAGS) $(UNIT_OBJECTS) -lgmock -lgtest_main -lgtest -o $@

$(UNIT_OBJECTS): $(UNIT_BUILD)/%.o: %.cc $(UNIT_BUILD)/flags
	@mkdir -p $(@D)
	$(CXX) $(UNIT_CXXFLAGS) -MMD -MP -c $< -o $@

$(UNIT_BUILD)/flags: FORCE
	$(call remember,$(CXX) $(UNIT_CXXFLAGS))
$(UNIT_BUILD)/objects: FORCE
	$(call remember,$(UNIT_OBJECTS))

-include $(UNIT_OBJECTS:.o=.d)
