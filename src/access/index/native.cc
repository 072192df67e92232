#include "mmrel/access/index/native.h"

#include "mmrel/access/index/build.h"
#include "mmrel/txn/disk_indexes.h"

namespace mmrel {

const NativeMethod* native_method_of(Relation index) {
  if (index->rd_indam == nullptr || kind_of(index) != IndexKind::kNative) return nullptr;
  return index->rd_indam->amcanorder ? &kTtree : &kMmhash;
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
  routine.ambuildempty = [](Relation /*index*/) {};
  routine.amvacuumcleanup = leave_to_sweeps;
  return routine;
}

}  // namespace mmrel
