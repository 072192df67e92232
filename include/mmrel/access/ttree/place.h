// A place in an index's order. Entries are ordered by key, and equal keys by their rows.
#pragma once

#include "mmrel/access/ttree/key_order.h"
#include "mmrel/pg/test_points.h"

namespace mmrel {

// All that one backend needs to search an index.
struct IndexReader {
  IndexReader(Relation index, RowIndex& of, MemoryContext context)
      : entries(&of), order(index, of), key(context) {}

  RowIndex* entries;
  KeyOrder order;
  KeyBuffer key;
};

enum class Edge : uint8_t { kBefore, kAfter };

class Place final : public Probe {
 public:
  explicit Place(IndexReader& reader) : reader_(&reader) {}

  // Sets the place to one edge of the entries that equal the terms. The terms must outlive the
  // place.
  Place& set(Terms terms, const PrefixRange& prefix, Edge edge) {
    terms_ = terms;
    decisive_ = prefix.decisive();
    edge_ = edge;
    row_.reset();
    ties = !decisive_ && (!terms.empty() || edge == Edge::kAfter);
    high = prefix.high();
    // A decisive prefix is never the greatest value, so high + 1 cannot overflow.
    low = decisive_ && edge == Edge::kAfter ? high + 1 : prefix.low();
    return *this;
  }

  // Sets the place to one edge of a row's entry. The terms are the row's whole key, and may be left
  // out if the prefix is decisive.
  Place& set(Terms terms, const PrefixRange& prefix, RowId row, Edge edge) {
    assert(terms.size() == reader_->order.size() || prefix.decisive());
    set(terms, prefix, Edge::kBefore);
    ties = true;
    row_ = row;
    edge_ = edge;
    return *this;
  }

  // The same for a key in a buffer. The buffer and `room`, which gets the terms, must outlive the
  // place.
  Place& set(const KeyBuffer& key, Term* room, RowId row, Edge edge) {
    const Terms terms = reader_->order.terms_of(key, room);
    return set(terms, reader_->order.prefix_of(terms), row, edge);
  }

  // Whether an entry with a tied prefix has to be compared by its key.
  bool needs_key() const { return !decisive_ && !terms_.empty(); }

  void prefetch(KeyRef ref) const override {
    if (needs_key()) reader_->entries->prefetch_key(ref);
  }

  Side side_of(Entry entry, const Position& source) override {
    const uint64_t row = row_ ? reader_->entries->row_of(entry.ref).number() : 0;
    const bool copied =
        !needs_key() || reader_->key.read(*reader_->entries, entry.ref, terms_.size());
    if (needs_key()) reach(TestPoint::kTieRead);
    return copied && source.valid() ? side_of(row) : Side::kStale;
  }

  // The side of an entry with a tied prefix, given its row. If needs_key(), the entry's key must be
  // in the reader's buffer.
  Side side_of(uint64_t row) const {
    int order = needs_key() ? reader_->order.compare(reader_->key, terms_) : 0;
    if (order == 0 && row_ && row != row_->number()) order = row < row_->number() ? -1 : 1;
    return order < 0 || (order == 0 && edge_ == Edge::kAfter) ? Side::kBefore : Side::kAfter;
  }

 private:
  IndexReader* reader_;
  Terms terms_;
  std::optional<RowId> row_;
  bool decisive_ = false;
  Edge edge_ = Edge::kBefore;
};

}  // namespace mmrel
