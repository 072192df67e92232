// Finding the mmrel tables after a restart. The workers are named "mmrel survey".
#pragma once

#include "mmrel/worker/background_worker.h"

namespace mmrel {

// Registers the tables of one database after another, so that the recovery processor finds them.
class TableDiscovery {
 public:
  // Starts the next worker if the previous one has ended.
  void advance();

 private:
  bool started_ = false;
  List* databases_ = NIL;
  DynamicWorker worker_;
};

}  // namespace mmrel
