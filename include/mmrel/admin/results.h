// What SQL functions return.
#pragma once

#include <array>

#include "mmrel/pg/server.h"

extern "C" {
#include "funcapi.h"
}

namespace mmrel {

inline Datum count_datum(size_t count) { return Int64GetDatum(static_cast<int64>(count)); }

template <size_t kColumns>
Datum result_row(FunctionCallInfo call, std::array<Datum, kColumns> values) {
  TupleDesc descriptor = nullptr;
  if (get_call_result_type(call, nullptr, &descriptor) != TYPEFUNC_COMPOSITE ||
      descriptor->natts != static_cast<int>(kColumns)) {
    elog(ERROR, "the function's declaration does not match the mmrel library");
  }
  bool nulls[kColumns] = {};
  return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(descriptor), values.data(), nulls));
}

}  // namespace mmrel
