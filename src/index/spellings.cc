#include "mmrel/index/spellings.h"

#include <algorithm>
#include <cassert>
#include <mutex>

namespace mmrel {
namespace {

constexpr size_t kCapacity = 48;
constexpr size_t kLongestWeights = 36;
constexpr size_t kLongestText = 46;

// One byte of a hash, so that a search compares few strings.
uint8_t tag_of(Bytes weights) {
  uint64_t hash = weights.size();
  for (const std::byte weight : weights.last(std::min<size_t>(weights.size(), 7)))
    hash = hash << 8 | static_cast<uint8_t>(weight);
  return static_cast<uint8_t>(hash * 0x9e3779b97f4a7c15 >> 56);
}

// A saved string is a byte for its size, and its bytes. Nothing if it is cut off or too long.
std::optional<Bytes> take_saved_string(Bytes& saved, size_t longest) {
  if (saved.empty()) return std::nullopt;
  const auto size = static_cast<size_t>(saved[0]);
  if (size > longest || size >= saved.size()) return std::nullopt;
  return std::exchange(saved, saved.subspan(1 + size)).subspan(1, size);
}

}  // namespace

struct Spellings::Block {
  struct Spelling {
    uint8_t weights_size;
    uint8_t text_size;
    std::byte bytes[kLongestWeights + kLongestText];

    Bytes weights() const { return {bytes, weights_size}; }
    Bytes text() const { return {bytes + weights_size, text_size}; }
  };

  uint8_t tags[kCapacity];
  Spelling spellings[kCapacity];
};

Spellings::~Spellings() {
  if (block_ != nullptr) account_.release(block_);
}

Spellings::Found Spellings::find(Bytes weights) const {
  if (weights.size() > kLongestWeights) return {std::nullopt, true};
  // Read first: if they are closed, the count is then the last.
  const bool is_closed = is_closed_.load(std::memory_order_acquire);
  const size_t count = count_.load(std::memory_order_acquire);
  const uint8_t tag = tag_of(weights);
  for (size_t at = 0; at < count; at++) {
    const void* found = std::memchr(block_->tags + at, tag, count - at);
    if (found == nullptr) break;
    at = static_cast<size_t>(static_cast<const uint8_t*>(found) - block_->tags);
    const Block::Spelling& spelling = block_->spellings[at];
    if (std::ranges::equal(spelling.weights(), weights)) return {spelling.text(), true};
  }
  return {std::nullopt, is_closed};
}

std::optional<Bytes> Spellings::admit(Bytes weights, Bytes text) {
  if (const Found found = find(weights); found.is_final) return found.text;
  const std::lock_guard guard(latch_);
  if (!find(weights).is_final && !add(weights, text)) is_closed_ = true;
  return find(weights).text;
}

// False if there is no room.
bool Spellings::add(Bytes weights, Bytes text) {
  static_assert(sizeof(Block) <= kBlockSize && sizeof(Block) < kMaxSavedSize);
  assert(weights.size() <= kLongestWeights);
  const size_t count = count_.load(std::memory_order_relaxed);
  if (count == kCapacity || text.size() > kLongestText) return false;
  if (block_ == nullptr)
    block_ = static_cast<Block*>(account_.allocate(kBlockSize, Urgency::kWithinLimit));
  if (block_ == nullptr) return false;

  Block::Spelling& spelling = block_->spellings[count];
  spelling.weights_size = static_cast<uint8_t>(weights.size());
  spelling.text_size = static_cast<uint8_t>(text.size());
  std::ranges::copy(text, std::ranges::copy(weights, spelling.bytes).out);
  block_->tags[count] = tag_of(weights);
  count_.store(static_cast<uint8_t>(count + 1), std::memory_order_release);
  return true;
}

void Spellings::save(Vector<std::byte>& stream) const {
  stream.push_back(is_closed_ ? std::byte{1} : std::byte{0});
  for (size_t at = 0, count = count_; at < count; at++) {
    for (const Bytes string : {block_->spellings[at].weights(), block_->spellings[at].text()}) {
      stream.push_back(static_cast<std::byte>(string.size()));
      stream.insert(stream.end(), string.data(), string.data() + string.size());
    }
  }
}

bool Spellings::is_well_formed(Bytes saved) {
  if (saved.empty() || saved[0] > std::byte{1}) return false;
  saved = saved.subspan(1);
  for (size_t count = 0; count < kCapacity && !saved.empty(); count++) {
    if (!take_saved_string(saved, kLongestWeights) || !take_saved_string(saved, kLongestText))
      return false;
  }
  return saved.empty();
}

bool Spellings::restore(Bytes saved) {
  assert(count_ == 0 && !is_closed_ && is_well_formed(saved));
  is_closed_ = saved[0] != std::byte{0};
  for (saved = saved.subspan(1); !saved.empty();) {
    const std::optional<Bytes> weights = take_saved_string(saved, kLongestWeights);
    const std::optional<Bytes> text = take_saved_string(saved, kLongestText);
    if (!weights || !text || !add(*weights, *text)) return false;
  }
  return true;
}

}  // namespace mmrel
