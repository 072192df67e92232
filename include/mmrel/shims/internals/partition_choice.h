// Which partitions an executor is set up for, and which a run with other parameters would need.
//
// The server sets up only the partitions that remain after its initial pruning, and a partition
// that it routes a row to only when the row comes. So an executor can run again only if the same
// partitions are chosen.
#pragma once

#include "mmrel/pg/versions.h"

namespace mmrel {

// A choice is a set of numbers that means nothing but to compare with other choices for one plan.
// It is allocated in the current memory context.
class PartitionChooser {
 public:
  // For an executor that has just started, in its memory. `is_predictable` says whether an
  // expression for a partition key may be evaluated ahead of the run.
  PartitionChooser(std::span<PlanState* const> nodes, bool (*is_predictable)(Expr*));

  // False if the choice depends on more than the statement's parameters.
  bool can_predict() const { return can_predict_; }
  // Whether there is nothing to choose.
  bool is_fixed() const { return pruners_.empty() && router_ == nullptr; }
  // Whether this node is the one whose routing is predicted.
  bool predicts_routing_of(const ModifyTableState& modify) const { return &modify == router_; }

  // The choice of the runs so far. Nothing unless they have all routed their row to one partition.
  std::optional<Bitmapset*> actual_choice() const;
  // The partitioned tables must be pinned, and the executor must have the new parameters.
  Bitmapset* predicted_choice() const;

 private:
  void add_router(ModifyTableState& modify, bool (*is_predictable)(Expr*));
  int predicted_partition() const;

  bool can_predict_ = true;
  Vector<PlanState*> pruners_;
  // The node that inserts one row into a partitioned table, and that row's partition key.
  ModifyTableState* router_ = nullptr;
  PartitionDesc partitions_ = nullptr;
  Vector<ExprState*> key_;
};

}  // namespace mmrel
