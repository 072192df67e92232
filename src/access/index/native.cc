#include "mmrel/access/index/native.h"

#include "mmrel/access/index/build.h"
#include "mmrel/txn/disk_indexes.h"

namespace mmrel {

const NativeMethod* native_method_of(Relation index) {
  for (const NativeMethod* method : kNativeMethods) {
    if (index->rd_indam != nullptr && index->rd_indam->aminsert == method->insert) return method;
  }
  return nullptr;
}

const NativeMethod* native_counterpart_of(Relation index) {
  if (const NativeMethod* own = native_method_of(index)) return own;
  for (const NativeMethod* method : kNativeMethods) {
    if (index->rd_rel->relam == method->stock) return method;
  }
  return nullptr;
}

IndexAmRoutine native_routine(const NativeMethod& method) {
  IndexAmRoutine routine = {};
  routine.type = T_IndexAmRoutine;
  routine.amcanbackward = routine.amcanunique = routine.amcanmulticol = true;
  routine.amsearcharray = routine.ampredlocks = true;
  routine.aminsert = method.insert;
  routine.amcostestimate = method.estimate_cost;
  routine.ambuild = build_native;
  // A build reports its Activity, plus one, as the number of its phase.
  routine.ambuildphasename = [](int64 phase) {
    return const_cast<char*>(name_of(static_cast<Activity>(phase - 1)));
  };
  routine.ambuildempty = [](Relation /*index*/) {};
  routine.amvacuumcleanup = native_vacuum_cleanup;
  return routine;
}

}  // namespace mmrel
