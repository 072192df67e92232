// The index access methods whose entries are in memory: `ttree` and `mmhash`.
//
// Each stands in for one of the server's, btree or hash, and has that one's operator classes and
// options. Its file stays empty, and sweeps do the work of VACUUM.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

struct NativeMethod {
  const char* name;
  Oid stock;
};

inline constexpr NativeMethod kTtree = {"ttree", BTREE_AM_OID};
inline constexpr NativeMethod kMmhash = {"mmhash", HASH_AM_OID};
inline constexpr const NativeMethod* kNativeMethods[] = {&kTtree, &kMmhash};

// Null for any other index. A mask makes no difference.
const NativeMethod* native_method_of(Relation index);
// The same, or the method that stands in for the index's own on an mmrel table.
const NativeMethod* native_counterpart_of(Relation index);
inline bool is_ttree(Relation index) { return native_method_of(index) == &kTtree; }
inline bool is_mmhash(Relation index) { return native_method_of(index) == &kMmhash; }

// What the two have in common.
IndexAmRoutine native_routine();

}  // namespace mmrel
