// The function behind the view mmrel.kernels.
#include "mmrel/admin/results.h"
#include "mmrel/query/kernels/kernel.h"

namespace mmrel {

MMREL_FUNCTION(mmrel_kernel_functions) {
  InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
  const auto& result = *reinterpret_cast<ReturnSetInfo*>(fcinfo->resultinfo);
  for (const Kernel& kernel : all_kernels()) {
    Datum function = ObjectIdGetDatum(kernel.function);
    bool is_null = false;
    tuplestore_putvalues(result.setResult, result.setDesc, &function, &is_null);
  }
  return 0;
}

}  // namespace mmrel
