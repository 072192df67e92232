// Describing a background worker to the server, and starting one from any backend.
#pragma once

#include "mmrel/pg/server.h"

extern "C" {
#include "postmaster/bgworker.h"
}

namespace mmrel {

// The registration of a worker that runs this library's `function` and is not restarted.
BackgroundWorker describe_worker(const char* name, const char* function);

// The argument of a worker that works on one relation.
struct WorkerJob {
  Oid database;
  Oid relation;
};

// Starts a worker on the relation, and does not watch it. False if the server has no room for one.
bool launch_worker(const char* name, const char* function, Relation relation);

// Starts a worker, and waits until it has ended or the deadline has passed. Does nothing if
// the server has no room for one.
void await_worker(const char* name, const char* function, WorkerJob job, TimestampTz deadline);

}  // namespace mmrel
