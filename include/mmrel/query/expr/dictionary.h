// A function's results for the distinct values of its argument, so that it runs once for each.
#pragma once

#include "mmrel/query/rows/groups.h"

namespace mmrel {

class Dictionary {
 public:
  struct Entry {
    Word result;
    bool is_null;
    bool is_known;
  };

  Dictionary(Oid argument_type, MemoryContext context, MemoryContext row_memory);

  // Finds or adds the entry of each row. A row gets null if the dictionary is full. Returns false,
  // and finds nothing, if a value is long, or once values have proved to repeat too seldom.
  bool encode(const Column& argument, Selection rows, Entry** entries);
  // For by-reference results.
  Scratch& memory() { return values_.memory(); }
  void clear();

 private:
  KeyType type_;
  Keys keys_;
  Groups values_;
  size_t lookups_ = 0;
  size_t misses_ = 0;
  bool is_worthwhile_ = true;
};

}  // namespace mmrel
