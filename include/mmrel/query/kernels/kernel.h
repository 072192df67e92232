// Kernels: built-in functions that mmrel applies to a whole column without the server.
//
// A kernel raises no error. Where it is not sure of a result, as on an overflow, a toasted value or
// a date before the year 1, it *declines* the row, and the server's own function is called for it.
// So rare results and all errors are the server's. Kernels are only for strict functions, and see
// no null.
#pragma once

#include "mmrel/kernel/order.h"
#include "mmrel/query/datums.h"

namespace mmrel {

struct KernelCall {
  // An argument that is the same in all rows.
  Word constant(size_t argument) const {
    assert(arguments[argument]->is_constant);
    return arguments[argument]->values[0];
  }

  // What the kernel works out once from its constant arguments: a T, made from this call.
  template <typename T>
  T& prepared() {
    if (state == nullptr) {
      if (state_memory == nullptr) state_memory = new_context(context, "mmrel kernel");
      MemoryContext outer = MemoryContextSwitchTo(state_memory);
      state = make_in<T>(state_memory, *this);
      MemoryContextSwitchTo(outer);
    }
    return *static_cast<T*>(state);
  }

  void decline_all() { declined = rows; }

  std::span<const Column* const> arguments;
  Selection rows;
  // A kernel that gives decimals changes the form. If it declines a row, all go to the server.
  Column& result;
  Scratch& scratch;
  Oid collation;
  int parameter;

  // Where a test may store the rows that pass, instead of its result. Null if the result is wanted.
  BatchRow* selected_storage;
  std::optional<Selection> selected;
  BatchRow* declined_storage;
  Selection declined;

  void*& state;
  MemoryContext& state_memory;
  MemoryContext context;
};

struct Kernel {
  enum Trait : uint8_t {
    // The server's function raises no error for any arguments.
    kNeverFails = 1 << 0,
    // Numerics may come as decimals.
    kTakesDecimals = 1 << 1,
    kNeedsDeterministicCollation = 1 << 2,
    kNeedsConstantFirst = 1 << 3,
    kNeedsConstantSecond = 1 << 4,
    kNeedsConstantThird = 1 << 5,
  };

  bool has(Trait trait) const { return (traits & trait) != 0; }
  bool needs_constant(int argument) const {
    return argument < 3 && (traits & kNeedsConstantFirst << argument) != 0;
  }

  Oid function;
  void (*run)(KernelCall&);
  unsigned traits = 0;
  // Tells the kernel which of several functions it stands for.
  int parameter = 0;
};

// Null if there is none.
const Kernel* kernel_of(Oid function);
// In the order of their functions' OIDs.
std::span<const Kernel> all_kernels();

// The parts of the table.
std::span<const Kernel> comparison_kernels();
std::span<const Kernel> number_kernels();
std::span<const Kernel> decimal_kernels();
std::span<const Kernel> string_kernels();
std::span<const Kernel> pattern_kernels();
std::span<const Kernel> time_kernels();
std::span<const Kernel> calendar_kernels();
std::span<const Kernel> jsonb_kernels();
std::span<const Kernel> array_kernels();

}  // namespace mmrel
