# The extension's library. Each server has a build folder of its own.

BUILD := $(BUILD_ROOT)/pg$(MAJORVERSION)-$(firstword $(shell echo '$(VERSION) $(includedir_server)' | cksum))

# ASSERTS=1 keeps the assertions, in a folder apart from the release build. The test scripts set it.
ASSERTS ?= 0
ifeq ($(ASSERTS),1)
BUILD := $(BUILD)-asserts
LTO ?= 0
else ifeq ($(ASSERTS),0)
ASSERT_FLAGS = -DNDEBUG
else
$(error ASSERTS must be 0 or 1)
endif

# Link-time optimisation inlines the engine into the access methods. LTO=0 relinks sooner.
LTO ?= 1

EXTENSION_SOURCES := $(sort $(shell find src -name '*.cc'))
EXTENSION_OBJECTS := $(call objects_of,$(EXTENSION_SOURCES),$(BUILD))
EXTENSION_CPPFLAGS = -D_GNU_SOURCE $(ASSERT_FLAGS) -Iinclude -isystem $(includedir_server) \
	-idirafter mk/compat $(patsubst -I%,-idirafter %,$(sort $(filter -I/%,$(CPPFLAGS))))
EXTENSION_CXXFLAGS = $(COMMON_CXXFLAGS) -O2 -g -fPIC -fvisibility=hidden -fno-exceptions -fno-rtti \
	-fno-plt -fno-strict-aliasing -fwrapv $(if $(filter 1,$(LTO)),-flto=auto) $(PG_CXXFLAGS)

# Compared by content, since the library of the server chosen now may be the older file.
mmrel$(DLSUFFIX): $(BUILD)/mmrel$(DLSUFFIX) FORCE
	@cmp -s $< $@ || cp -fv $< $@

$(BUILD)/mmrel$(DLSUFFIX): $(EXTENSION_OBJECTS) $(BUILD)/extension.objects
	$(CXX) $(EXTENSION_CXXFLAGS) -shared $(EXTENSION_OBJECTS) $(LDFLAGS) $(LDFLAGS_SL) -o $@

$(EXTENSION_OBJECTS): $(BUILD)/%.o: $(call source_of,$(BUILD)) $(BUILD)/extension.flags
	@mkdir -p $(@D)
	$(CXX) $(EXTENSION_CXXFLAGS) $(EXTENSION_CPPFLAGS) -MMD -MP -c $< -o $@

.PHONY: check-layers
$(EXTENSION_OBJECTS): | check-layers
check-layers:
	@awk -f mk/layers.awk $(EXTENSION_SOURCES) $(shell find include -name '*.h')

$(BUILD)/%/joined.cc: FORCE
	$(join_sources)

$(BUILD)/extension.flags: FORCE
	$(call remember,$(CXX) $(EXTENSION_CXXFLAGS) $(EXTENSION_CPPFLAGS))
$(BUILD)/extension.objects: FORCE
	$(call remember,$(EXTENSION_OBJECTS))

# For the scripts, which leave the top folder's library alone.
.PHONY: library
library: $(BUILD)/mmrel$(DLSUFFIX)
print-%:
	@echo '$($*)'

-include $(EXTENSION_OBJECTS:.o=.d)
