# The libpq programs: the twin test and the benchmark.

CLIENT_OBJECTS := $(call objects_of,$(wildcard bench/client/*.cc),$(BUILD))
TWIN_OBJECTS := $(call objects_of,$(wildcard test/stress/*.cc test/stress/*/*.cc),$(BUILD))
BENCH_OBJECTS := $(call objects_of,$(wildcard bench/*.cc bench/oltp/*.cc bench/reports/*.cc),$(BUILD))
DRIVER_OBJECTS := $(CLIENT_OBJECTS) $(TWIN_OBJECTS) $(BENCH_OBJECTS)

# The work that counts happens in the server, so these are compiled for a short build.
DRIVER_CXXFLAGS = $(COMMON_CXXFLAGS) -Og
DRIVER_CPPFLAGS = -Ibench -Itest/stress -idirafter $(includedir)

.PHONY: twin-driver bench-driver
twin-driver: $(BUILD)/bin/twin
bench-driver: $(BUILD)/bin/bench

$(BUILD)/bin/twin: $(TWIN_OBJECTS)
$(BUILD)/bin/bench: $(BENCH_OBJECTS)
$(BUILD)/bin/twin $(BUILD)/bin/bench: $(CLIENT_OBJECTS)
	@mkdir -p $(@D)
	$(CXX) $^ -L$(libdir) -Wl,-rpath,$(libdir) -lpq -pthread -o $@

$(DRIVER_OBJECTS): $(BUILD)/%.o: $(call source_of,$(BUILD)) $(BUILD)/drivers.flags
	@mkdir -p $(@D)
	$(CXX) $(DRIVER_CXXFLAGS) $(DRIVER_CPPFLAGS) -MMD -MP -c $< -o $@

# A program of its own, so that nothing else needs SQLite. Its loops are timed, so it is optimised.
.PHONY: sqlite-peer
sqlite-peer: $(BUILD)/bin/sqlite-peer
$(BUILD)/bin/sqlite-peer: bench/peers/sqlite.cc $(BUILD)/drivers.flags
	@mkdir -p $(@D)
	$(CXX) $(COMMON_CXXFLAGS) -O2 $< -lsqlite3 -o $@

$(BUILD)/drivers.flags: FORCE
	$(call remember,$(CXX) $(DRIVER_CXXFLAGS) $(DRIVER_CPPFLAGS))

-include $(DRIVER_OBJECTS:.o=.d)
