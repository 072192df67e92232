#include "mmrel/index/key_dictionary.h"

#include <map>
#include <thread>

#include "log_support.h"

namespace mmrel::test {
namespace {

using Strings = std::vector<std::string>;

Bytes bytes_in(std::string_view text) { return std::as_bytes(std::span(text)); }

// A key of a string and a number, either of which may be null.
struct TwoColumns {
  std::optional<std::string> text;
  std::optional<int32_t> number;
};

struct Direction {
  SortDirection sort;
  NullsOrder nulls;
};

NormalizedKey normalize(const TwoColumns& key, size_t columns, Direction direction, size_t limit) {
  NormalizedKey normalized(limit);
  if (key.text) {
    const size_t size = std::min(key.text->size(), normalized.room().size());
    std::memcpy(normalized.room().data(), key.text->data(), size);
    normalized.add_string(size, ZeroBytes::kNone, Precision::kExact, direction.sort);
  } else {
    normalized.add_null(direction.nulls);
  }
  if (columns == 2 && !normalized.open()) {
    normalized.add_uncoded();
  } else if (columns == 2 && key.number) {
    normalized.add({code_of_signed(*key.number, 32), 32, Precision::kExact}, direction.sort);
  } else if (columns == 2) {
    normalized.add_null(direction.nulls);
  }
  normalized.finish();
  return normalized;
}

template <typename T>
int compare_column(const std::optional<T>& a, const std::optional<T>& b, Direction direction) {
  if (!a || !b) {
    const int order = static_cast<int>(!a) - static_cast<int>(!b);
    return direction.nulls == NullsOrder::kLast ? order : -order;
  }
  const int order = static_cast<int>(*a > *b) - static_cast<int>(*a < *b);
  return direction.sort == SortDirection::kAscending ? order : -order;
}

int compare_keys(const TwoColumns& a, const TwoColumns& b, size_t columns, Direction direction) {
  const int order = compare_column(a.text, b.text, direction);
  return order != 0 || columns == 1 ? order : compare_column(a.number, b.number, direction);
}

// The strings part from a few long stems at any place.
TwoColumns awkward_key(Random& random) {
  static const Strings kStems = {"", std::string(17, 'm'), std::string(140, 'm') + "n",
                                 std::string(260, 'n'), std::string(12, '\xff')};
  constexpr int32_t kNumbers[] = {INT32_MIN, -1, 0, 1, 256, INT32_MAX};
  TwoColumns key;
  if (random.below(30) > 0) {
    const std::string& stem = kStems[random.below(kStems.size())];
    key.text = stem.substr(0, random.below(2) == 0 ? stem.size() : random.below(stem.size() + 1));
    for (size_t more = random.below(9); more > 0; more--) *key.text += "\1lmn\xff"[random.below(5)];
  }
  if (random.below(8) > 0) key.number = kNumbers[random.below(std::size(kNumbers))];
  return key;
}

class PivotsTest : public ArenaTest {
 protected:
  NormalizedKey whole(const TwoColumns& key) const {
    return normalize(key, 2, direction_, pivots_.reach());
  }

  PrefixRange search(const TwoColumns& key, size_t columns) const {
    NormalizedKey normalized = normalize(key, columns, direction_, pivots_.reach());
    return columns == 1 && normalized.open() ? pivots_.range_beginning_with(normalized)
                                             : pivots_.range_of(normalized);
  }

  void choose_from(const std::vector<TwoColumns>& keys) {
    std::vector<NormalizedKey> normalized;
    normalized.reserve(keys.size());
    for (const TwoColumns& key : keys) normalized.push_back(whole(key));
    std::vector<Bytes> sorted;
    sorted.reserve(keys.size());
    for (const NormalizedKey& key : normalized) sorted.push_back(key.bytes());
    std::ranges::sort(sorted, std::ranges::lexicographical_compare);
    pivots_.choose(sorted);
  }

  // The most keys that one prefix has.
  size_t most_ties(const Strings& strings) {
    std::map<uint64_t, size_t> counts;
    size_t most = 0;
    for (const std::string& text : strings)
      most = std::max(most, ++counts[pivots_.admit(whole({text, 0})).low()]);
    return most;
  }

  static Strings urls(size_t count) {
    Random random(3);
    Strings strings;
    for (size_t number = 0; number < count; number++) {
      strings.push_back("https://" + std::string(1 + random.below(3), 'h') + ".example.com/" +
                        std::string(20, static_cast<char>('a' + random.below(4))) + "/" +
                        std::to_string(100000 + number * 7919 % count));
    }
    return strings;
  }

  Direction direction_ = {SortDirection::kAscending, NullsOrder::kLast};
  KeyDictionary dictionary_{account_};
  Pivots& pivots_ = dictionary_.pivots;
};

using SpellingsTest = PivotsTest;

// The parameters are the number of keys at a build, and the four kinds of direction.
class PivotOrderTest : public PivotsTest,
                       public ::testing::WithParamInterface<std::tuple<size_t, int>> {
 protected:
  // Chooses pivots as the parameter says, and returns the source of further keys.
  Random build() {
    const auto [built, kind] = GetParam();
    direction_ = {kind % 2 == 0 ? SortDirection::kAscending : SortDirection::kDescending,
                  kind / 2 == 0 ? NullsOrder::kLast : NullsOrder::kFirst};
    Random random(built + kind);
    std::vector<TwoColumns> keys(built);
    for (TwoColumns& key : keys) key = awkward_key(random);
    choose_from(keys);
    return random;
  }
};

INSTANTIATE_TEST_SUITE_P(Builds, PivotOrderTest,
                         ::testing::Combine(::testing::Values(0U, 40U, Pivots::kSampleSize),
                                            ::testing::Range(0, 4)));

// Searches are prepared between the insertions, and must hold for later entries too.
TEST_P(PivotOrderTest, PrefixesNeverContradictTheKeys) {
  Random random = build();
  std::vector<std::pair<TwoColumns, uint64_t>> entries;
  std::vector<std::tuple<TwoColumns, size_t, PrefixRange>> searches;
  for (size_t number = 0; number < 600; number++) {
    const TwoColumns key = awkward_key(random);
    const size_t columns = 1 + random.below(2);
    searches.emplace_back(key, columns, search(key, columns));
    if (random.below(4) == 0) continue;
    entries.emplace_back(key, pivots_.admit(whole(key)).low());
    searches.emplace_back(key, columns, search(key, columns));
  }

  size_t decided = 0;
  for (const auto& [stored, prefix] : entries) {
    ASSERT_EQ(pivots_.admit(whole(stored)).low(), prefix);
    for (const auto& [sought, columns, range] : searches) {
      const int order = compare_keys(stored, sought, columns, direction_);
      ASSERT_TRUE(prefix >= range.low() || order < 0);
      ASSERT_TRUE(prefix <= range.high() || order > 0);
      if (!range.decisive() || prefix < range.low() || prefix > range.high()) continue;
      ASSERT_EQ(order, 0);
      ASSERT_LT(range.high(), UINT64_MAX);
      decided++;
    }
  }
  EXPECT_GT(decided, 100U);
}

TEST_P(PivotOrderTest, ABeginningThatSettlesAPrefixGivesThatOfTheWholeKey) {
  Random random = build();
  size_t settled = 0;
  for (size_t number = 0; number < 3000; number++) {
    TwoColumns key = awkward_key(random);
    if (key.text) key.text->append(random.below(40), 'q');
    const size_t limit = std::min<size_t>(9 + random.below(40), pivots_.reach());
    NormalizedKey beginning = normalize(key, 2, direction_, limit);
    beginning.widen(pivots_.reach());
    const bool is_settled = beginning.bytes().size() == limit && pivots_.is_settled_by(beginning);
    const PrefixRange early = pivots_.range_of(beginning);
    const PrefixRange admitted = pivots_.admit(whole(key));
    if (!is_settled) continue;
    ASSERT_EQ(early.low(), admitted.low());
    ASSERT_EQ(early.high(), admitted.high());
    ASSERT_FALSE(early.decisive());
    settled++;
  }
  EXPECT_GT(settled, 20U);
}

TEST_F(PivotsTest, ASampleFindsSeveralLongBeginnings) {
  const Strings strings = urls(40000);
  std::vector<TwoColumns> sample;
  for (size_t number = 0; number < Pivots::kSampleSize; number++)
    sample.push_back({strings[number], 0});
  choose_from(sample);
  EXPECT_LE(most_ties(strings), 10U);
  EXPECT_LT(pivots_.reach(), 64U);
}

TEST_F(PivotsTest, TheFirstKeysFindThemToo) {
  EXPECT_LE(most_ties(urls(40000)), 10U);
  EXPECT_LT(pivots_.bytes(), 80000U);
}

TEST_F(PivotsTest, KeysThatDifferEarlyNeedNoPivot) {
  Random random(4);
  std::vector<TwoColumns> sample(Pivots::kSampleSize);
  for (TwoColumns& key : sample) {
    key.text.emplace();
    while (key.text->size() < 20) *key.text += static_cast<char>(1 + random.below(255));
  }
  choose_from(sample);
  EXPECT_EQ(pivots_.bytes(), 0U);
}

TEST_F(PivotsTest, ARestoredDictionaryGivesTheSamePrefixes) {
  const Strings strings = urls(300);
  most_ties(strings);
  dictionary_.spellings.admit(bytes_in("ready"), bytes_in("Ready"));
  Vector<std::byte> saved(kHeapMemory);
  dictionary_.save(saved);
  const Bytes bytes(saved.data(), saved.size());
  ASSERT_TRUE(KeyDictionary::is_well_formed(bytes));
  size_t shorter = 0;
  for (size_t size = 0; size < bytes.size(); size++)
    shorter += KeyDictionary::is_well_formed(bytes.first(size)) ? 1 : 0;
  EXPECT_EQ(shorter, 1U) << "only the one without the spelling";

  KeyDictionary restored(account_);
  ASSERT_TRUE(restored.restore(bytes));
  for (const std::string& text : strings) {
    ASSERT_EQ(restored.pivots.range_of(whole({text, 0})).high(),
              pivots_.admit(whole({text, 0})).low());
  }
  EXPECT_TRUE(std::ranges::equal(restored.spellings.find(bytes_in("ready")).text.value_or(Bytes()),
                                 bytes_in("Ready")));
  EXPECT_FALSE(restored.spellings.find(bytes_in("done")).is_final);
  exhaust_memory();
  EXPECT_FALSE(KeyDictionary(account_).restore(bytes));
}

TEST_F(SpellingsTest, TheFirstSpellingStaysAndLateWeightsNeverGetOne) {
  Spellings& spellings = dictionary_.spellings;
  size_t spelled = 0;
  for (const std::string start : {"first ", "second "}) {
    for (size_t number = 0; number < 100; number++) {
      const std::string weights = std::to_string(number);
      const std::optional<Bytes> text =
          spellings.admit(bytes_in(weights), bytes_in(start + weights));
      ASSERT_TRUE(!text || std::ranges::equal(*text, bytes_in("first " + weights)));
      spelled += text ? 1 : 0;
    }
  }
  EXPECT_EQ(spelled, 2 * 48U);
  EXPECT_TRUE(spellings.find(bytes_in("unseen")).is_final);
}

TEST_F(PivotsTest, FullMemoryCostsOnlyPrecision) {
  const uint64_t first = pivots_.admit(whole({"m", 0})).low();
  exhaust_memory();
  EXPECT_LT(pivots_.admit(whole({"a", 0})).low(), first);
  EXPECT_GT(pivots_.admit(whole({"z", 0})).low(), first);
}

TEST_F(PivotsTest, RacingWritersAgree) {
  const Strings strings = urls(500);
  std::vector<uint64_t> prefixes[2];
  {
    std::jthread writers[2];
    for (size_t writer = 0; writer < 2; writer++) {
      writers[writer] = std::jthread([&, writer] {
        for (const std::string& text : strings)
          prefixes[writer].push_back(pivots_.admit(whole({text, 0})).low());
      });
    }
  }
  EXPECT_EQ(prefixes[0], prefixes[1]);
}

}  // namespace
}  // namespace mmrel::test
