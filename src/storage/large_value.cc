#include "mmrel/storage/large_value.h"

namespace mmrel {

bool LargeValue::drop_owner(Account& account) {
  assert(owner_count() > 0);
  if (--owners_ > 0) return false;
  account.disown(this);
  unpin(account.arena());
  return true;
}

void LargeValue::unpin(Arena& arena) {
  assert(pins_ > 0);
  if (--pins_ == 0) arena.release(this);
}

}  // namespace mmrel
