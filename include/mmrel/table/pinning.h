// Pinned tables, which never use the swap file.
//
// A pin is a security label, so the server stores, dumps, replicates and drops it with its table.
// The pin of a partitioned table covers its partitions.
#pragma once

#include "mmrel/pg/server.h"

namespace mmrel {

enum class Pin : uint8_t { kUnpinned, kPinned };

// Called before each utility statement. A session gets mmrel's label provider only when it names
// it, since a further provider changes what SECURITY LABEL means without FOR.
void provide_pin_labels_for(const Node* statement);

// Reads the catalog.
bool is_pinned(Relation relation);
// The caller has checked the user's rights, and holds a ShareUpdateExclusiveLock.
void set_pin(Relation relation, Pin pin);

// A table in memory has a copy of its pin, which its changer sets for all sessions at once. These
// make that final, or take it back.
void keep_pin_changes();
void undo_pin_changes_from(SubTransactionId scope);

}  // namespace mmrel
