#include "mmrel/query/aggregates/exact_sum.h"

extern "C" {
#include "utils/fmgrprotos.h"
}

namespace mmrel {

MemoryContext SumMemory::for_sums() {
  return sums != nullptr ? sums : sums = new_context(parent, "mmrel sums");
}

Datum allocate_numeric(WideDecimal number) {
  auto* bytes = static_cast<std::byte*>(palloc(VARHDRSZ + kLongestDecimal));
  SET_VARSIZE(bytes, VARHDRSZ + write_decimal(number, bytes + VARHDRSZ));
  return PointerGetDatum(bytes);
}

bool ExactSum::try_adding(WideDecimal term) {
  const int scale = std::max<int>(scale_, term.scale);
  const std::optional<WideDecimal> own = rescale({units_, scale_}, scale);
  const std::optional<WideDecimal> more = rescale(term, scale);
  __int128 sum = 0;
  if (!own || !more || __builtin_add_overflow(own->units, more->units, &sum) || !has_headroom(sum))
    return false;
  units_ = sum;
  scale_ = static_cast<uint8_t>(scale);
  return true;
}

ExactSum ExactSum::with(ExactSum sum, WideDecimal term, int shown, SumMemory& memory) {
  if (sum.try_adding(term)) {
    if (shown > sum.shown_) sum.coarser_ = sum.count_;
    sum.shown_ = std::max(sum.shown_, static_cast<uint8_t>(shown));
    sum.coarser_ += shown < sum.shown_ ? 1 : 0;
  } else {
    in_fresh_memory(memory.row, [&] {
      sum.add_large(allocate_numeric(rescale(term, shown).value_or(term)), memory);
      return true;
    });
  }
  sum.count_++;
  return sum;
}

void ExactSum::add_large(Datum numeric, SumMemory& memory) {
  const Datum sum = large_ != 0 ? DirectFunctionCall2(numeric_add, large_, numeric) : numeric;
  MemoryContext outer = MemoryContextSwitchTo(memory.for_sums());
  const Datum earlier = std::exchange(large_, PointerGetDatum(PG_DETOAST_DATUM_COPY(sum)));
  MemoryContextSwitchTo(outer);
  if (earlier != 0) pfree(DatumGetPointer(earlier));
}

bool ExactSum::remove(WideDecimal term) {
  if (large_ != 0) return false;
  if (--count_ == 0) {
    *this = {};
    return true;
  }
  coarser_ -= term.scale < shown_ ? 1 : 0;
  if (term.scale == scale_) {
    units_ -= term.units;
    return coarser_ < count_ && has_headroom(units_);
  }
  return coarser_ < count_ && try_adding({-term.units, term.scale});
}

std::optional<WideDecimal> ExactSum::as_decimal() const {
  if (large_ != 0) return std::nullopt;
  return shown_ == scale_ ? WideDecimal{units_, scale_} : rescale({units_, scale_}, shown_);
}

Datum ExactSum::as_numeric() const {
  const WideDecimal small = {units_, scale_};
  const Datum sum = allocate_numeric(rescale(small, shown_).value_or(small));
  return large_ != 0 ? DirectFunctionCall2(numeric_add, sum, large_) : sum;
}

// The sum as it is in memory, and then its large part.
void ExactSum::append_partial(StringInfo bytes) const {
  appendBinaryStringInfo(bytes, reinterpret_cast<const char*>(this), sizeof *this);
  if (large_ != 0) {
    appendBinaryStringInfo(bytes, DatumGetPointer(large_),
                           static_cast<int>(VARSIZE(varlena_at(large_))));
  }
}

void ExactSum::merge_partial(Bytes& bytes, SumMemory& memory) {
  assert(bytes.size() >= sizeof(ExactSum));
  const auto other = load_unaligned<ExactSum>(bytes.data());
  bytes = bytes.subspan(sizeof other);
  count_ += other.count_;
  const WideDecimal small = {other.units_, other.scale_};
  if (try_adding(small)) {
    shown_ = std::max(shown_, other.shown_);
  } else {
    add_large(allocate_numeric(rescale(small, other.shown_).value_or(small)), memory);
  }
  if (other.large_ == 0) return;
  const size_t size = load_unaligned<uint32>(bytes.data()) >> 2;
  add_large(PointerGetDatum(std::memcpy(palloc(size), bytes.data(), size)), memory);
  bytes = bytes.subspan(size);
}

}  // namespace mmrel
