// Predicate locks on the keys of a native index, for SERIALIZABLE.
//
// The server locks pages, so a native index has virtual pages. A range of keys is locked through
// the pages of the nodes that it covers. A single key that fits in its prefix has a page to itself,
// and so has each code of a hash index.
//
// A reader locks a page and then checks that the node has not changed; a writer adds its entry and
// then looks for locks. So at least one of them notices the other.
#pragma once

#include "mmrel/index/prefix.h"
#include "mmrel/index/ttree.h"
#include "mmrel/pg/versions.h"

namespace mmrel {

// Returns the callback that copies predicate locks when keys move between pages.
KeyMoveCallback key_move_callback_of(Relation index);

// `key` is the prefix of a whole key. Returns false if the reader has to lock the pages of nodes
// instead.
bool lock_single_key(Relation index, Snapshot snapshot, const PrefixRange& key);
void lock_keys_of(Relation index, Snapshot snapshot, LockPage page);

// Checks for conflicts with the readers of a key that is being written. `page` covers the key's
// position.
void check_readers_of_key(Relation index, const PrefixRange& key, LockPage page);
void check_readers_of_key(Relation index, LockPage page);

}  // namespace mmrel
