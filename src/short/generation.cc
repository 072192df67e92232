#include "mmrel/short/generation.h"

#include "mmrel/table/registry.h"

namespace mmrel {
namespace {

uint64_t catalog_changes = 1;

}  // namespace

CacheGeneration CacheGeneration::now() { return {catalog_changes, current_epoch()}; }

void advance_cache_generation() { catalog_changes++; }

}  // namespace mmrel
