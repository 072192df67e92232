// The elements of an array where it lies, which after a header of one byte is not aligned.
#pragma once

#include "mmrel/query/kernels/loops.h"

extern "C" {
#include "utils/array.h"
}

namespace mmrel {

class ArrayReader {
 public:
  // Takes the array's bytes after its varlena header.
  explicit ArrayReader(Bytes array) : start_(array.data() - VARHDRSZ) {
    const int dimensions = field(offsetof(ArrayType, ndim));
    size_ = dimensions > 0 ? field(sizeof(ArrayType)) : 0;
    is_plain_ = dimensions <= 1 && field(offsetof(ArrayType, dataoffset)) == 0;
    type_ = static_cast<Oid>(field(offsetof(ArrayType, elemtype)));
  }

  // Whether it has at most one dimension, and no room for nulls. The rest needs that.
  bool is_plain() const { return is_plain_; }
  int size() const { return size_; }

  bool has_strings() const { return type_ == TEXTOID || type_ == VARCHAROID; }
  bool has_integers() const { return type_ == INT4OID || type_ == INT8OID; }

  // Whether test(element) holds for some element, which is given as its bytes.
  template <typename Test>
  bool any(Test test) const {
    assert(is_plain_ && (has_strings() || has_integers()));
    const size_t width = type_ == INT4OID ? sizeof(int32) : sizeof(int64);
    size_t at = ARR_OVERHEAD_NONULLS(1);
    for (int left = size_; left > 0; left--) {
      // The strings in an array have headers of four bytes.
      const size_t size = has_strings() ? static_cast<uint32>(field(at)) >> 2 : width;
      if (test(Bytes(start_ + at, size).subspan(has_strings() ? VARHDRSZ : 0))) return true;
      at += align_up(size, sizeof(int32));
    }
    return false;
  }

  bool contains(Bytes wanted) const {
    return any([&](Bytes element) { return std::ranges::equal(element, wanted); });
  }

 private:
  int32 field(size_t offset) const { return load_unaligned<int32>(start_ + offset); }

  const std::byte* start_;
  int size_;
  bool is_plain_;
  Oid type_;
};

}  // namespace mmrel
