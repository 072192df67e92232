// The recovery processor: one background worker for all databases, which runs the passes that are
// due and loads absent partitions. On a standby it only loads what statements have opened.
//
// It connects to no database and locks no relation, so it blocks no statement on a table. It finds
// tables in the registry and pins them, and a process that frees a table waits for the pin. While
// it works on a table it locks that table's database, against being dropped, moved or copied.
#pragma once

namespace mmrel {

// For the postmaster, while it preloads.
void install_recovery_processor();

}  // namespace mmrel
