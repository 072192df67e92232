#include "mmrel/access/index/native.h"

#include "mmrel/access/index/build.h"
#include "mmrel/txn/disk_indexes.h"

namespace mmrel {

const NativeMethod* native_method_of(Relation index) {
  if (index->rd_indam == nullptr || kind_of(index) != IndexKind::kNative) return nullptr;
  return index->rd_indam->amcanorder ? &kTtree : &kMmhash;
}

const NativeMethod* native_counterpart_of(Relation index) {
  for (const NativeMethod* method : kNativeMethods) {
    if (index->rd_rel->relam == method->stock) return method;
  }
  return native_method_of(index);
}

IndexAmRoutine native_routine() {
  IndexAmRoutine routine = {};
  routine.type = T_IndexAmRoutine;
  routine.amcanbackward = routine.amcanunique = routine.amcanmulticol = true;
  routine.amsearcharray = routine.ampredlocks = true;
#if MMREL_SINCE_18
  routine.amconsistentequality = true;
#endif
  routine.ambuild = build_native;
  routine.ambuildphasename = [](int64 phase) {
    return const_cast<char*>(name_of(static_cast<Activity>(phase - 1)));
  };
  routine.ambuildempty = [](Relation /*index*/) {};
  routine.amvacuumcleanup = leave_to_sweeps;
  return routine;
}

}  // namespace mmrel
