// Reading a scan's columns out of a ttree's prefixes, so that its rows need not be visited.
#pragma once

#include "mmrel/access/ttree/key_order.h"
#include "mmrel/query/rows/rows.h"

namespace mmrel {

class PrefixColumns {
 public:
  // Null unless the prefixes hold all of the attributes, which must be in a lane of the index's
  // table. They then become computed ones.
  static PrefixColumns* take_over(Relation index, Rows& rows, Attributes attributes);

  PrefixColumns() : fields_(memory_in(CurrentMemoryContext)) {}

  // Room for the prefixes of a batch.
  uint64_t* prefixes() { return prefixes_; }

  // Whether these prefixes, the first of the batch, have all the values.
  bool are_complete(size_t count) const;
  // The next two fill in the columns.
  void decode(size_t count);
  void gather(TableSource& table, std::span<const Handle> pointers, Scratch& scratch);

 private:
  struct Field {
    PrefixField in_prefix;
    int table_column;
    Column* values;
  };

  Vector<Field> fields_;
  Handles handles_;
  uint64_t prefixes_[kBatchSize];
};

}  // namespace mmrel
