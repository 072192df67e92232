#include "mmrel/storage/large_value.h"

namespace mmrel {

LargeValue* LargeValue::create(Account& account, Bytes value, Urgency urgency) {
  if (value.size() > UINT32_MAX) return nullptr;
  void* block = account.allocate(sizeof(LargeValue) + value.size(), urgency);
  if (block == nullptr) return nullptr;
  std::memcpy(static_cast<std::byte*>(block) + sizeof(LargeValue), value.data(), value.size());
  return new (block) LargeValue(static_cast<uint32_t>(value.size()));
}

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
