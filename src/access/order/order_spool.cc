#include "mmrel/access/order/order_spool.h"

namespace mmrel {

// The vector doubles as it grows.
void OrderSpool::add(std::span<const OrderEntry> entries) {
  encoder_.add(entries, tail_);
  entry_count_ += entries.size();
  if (tail_.size() < bytes_for_items() / 4) return;
  if (file_ == nullptr) file_ = BufFileCreateTemp(false);
  BufFileWrite(file_, tail_.data(), tail_.size());
  bytes_in_file_ += tail_.size();
  tail_.clear();
}

size_t OrderSpool::finish(Bytes dictionary) {
  dictionary_ = dictionary;
  encoder_.finish(dictionary.size(), tail_);
  if (file_ != nullptr) seek_in_temporary_file(file_, 0);
  return dictionary.size() + bytes_in_file_ + tail_.size();
}

void OrderSpool::read(std::span<std::byte> into) {
  const Bytes start = dictionary_.first(std::min(dictionary_.size(), into.size()));
  std::ranges::copy(start, into.begin());
  dictionary_ = dictionary_.subspan(start.size());
  into = into.subspan(start.size());

  const std::span middle = into.first(std::min(bytes_in_file_, into.size()));
  if (!middle.empty()) read_temporary_file(file_, middle);
  bytes_in_file_ -= middle.size();
  into = into.subspan(middle.size());

  assert(tail_read_ + into.size() <= tail_.size());
  std::copy_n(tail_.data() + tail_read_, into.size(), into.begin());
  tail_read_ += into.size();
}

void OrderSpool::release() {
  if (file_ != nullptr) BufFileClose(std::exchange(file_, nullptr));
}

}  // namespace mmrel
