# The index study: make -f mk/study.mk

.DEFAULT_GOAL := study
include mk/common.mk

STUDY_BUILD := $(BUILD_ROOT)/study
STUDY_SOURCES := $(sort $(wildcard bench/study/*.cc)) \
	$(filter src/memory/% src/index/ttree% src/index/linear_hash%,$(ENGINE_SOURCES))
STUDY_OBJECTS := $(STUDY_SOURCES:%.cc=$(STUDY_BUILD)/%.o)
# Optimised as the extension is. NDEBUG turns off the libraries' own checks.
STUDY_CXXFLAGS = $(COMMON_CXXFLAGS) -O2 -g1 -flto=auto -fno-strict-aliasing -fwrapv -DNDEBUG \
	-pthread -Iinclude
STUDY_LIBRARIES = -lbenchmark $(shell pkg-config --libs absl_btree absl_flat_hash_map)

.PHONY: study
study: $(STUDY_BUILD)/study

$(STUDY_BUILD)/study: $(STUDY_OBJECTS) $(STUDY_BUILD)/objects
	$(CXX) $(STUDY_CXXFLAGS) $(STUDY_OBJECTS) $(STUDY_LIBRARIES) -o $@

$(STUDY_OBJECTS): $(STUDY_BUILD)/%.o: %.cc $(STUDY_BUILD)/flags
	@mkdir -p $(@D)
	$(CXX) $(STUDY_CXXFLAGS) -MMD -MP -c $< -o $@

$(STUDY_BUILD)/flags: FORCE
	$(call remember,$(CXX) $(STUDY_CXXFLAGS))
$(STUDY_BUILD)/objects: FORCE
	$(call remember,$(STUDY_OBJECTS))

-include $(STUDY_OBJECTS:.o=.d)
