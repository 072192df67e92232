#include "mmrel/index/libc_weights.h"

#include "log_support.h"

namespace mmrel::test {
namespace {

// Letters with accents and without, contractions of several languages, other scripts, and
// characters that have no weight.
std::string awkward_text(Random& random) {
  static const std::vector<std::string> kPieces = {
      "a",  "A", "b", "c",  "C",  "h",      "i",      "I",          "l",     "L",  "s",
      "z",  "0", "9", " ",  "-",  ".",      "/",      "_",          "$",     "\1", "\t",
      "é",  "ß", "ı", "İ",  "ç",  "å",      "·",      "ж",          "й",     "α",  "中",
      "한", "😀", "ﬁ", "ch", "dz", "\u0301", "\u0306", "aaaaaaaaaa", "@e.com"};
  std::string text;
  for (size_t count = random.below(5); count > 0; count--)
    text += kPieces[random.below(kPieces.size())];
  return text;
}

Bytes bytes_of_text(const std::string& text) { return std::as_bytes(std::span(text)); }

class LibcWeightsTest : public ::testing::TestWithParam<std::pair<const char*, Contractions>> {
 protected:
  void SetUp() override {
    // newlocale would leak its copy of LOCPATH.
    if (LibcWeights::library_version() == nullptr || !setlocale(LC_COLLATE, GetParam().first))
      GTEST_SKIP() << "needs glibc 2.28 and the locale " << GetParam().first;
    locale_ = duplocale(LC_GLOBAL_LOCALE);
    ASSERT_NE(setlocale(LC_COLLATE, "C"), nullptr);
    weights_.emplace(locale_, GetParam().second);
  }
  void TearDown() override {
    if (locale_ != nullptr) freelocale(locale_);
  }

  std::vector<std::byte> weights_of(const std::string& text, size_t room = 64) const {
    std::vector<std::byte> weights(room);
    weights.resize(weights_->write(bytes_of_text(text), weights, kHeapMemory));
    return weights;
  }

  locale_t locale_ = nullptr;
  std::optional<LibcWeights> weights_;
};

INSTANTIATE_TEST_SUITE_P(Locales, LibcWeightsTest,
                         ::testing::Values(std::pair("en_US.UTF-8", Contractions::kNone),
                                           std::pair("tr_TR.UTF-8", Contractions::kPossible)));

TEST_P(LibcWeightsTest, NeverContradictStrcoll) {
  EXPECT_FALSE(LibcWeights::orders_by_bytes(locale_));
  Random random(1);
  size_t decided = 0;
  for (int round = 0; round < 20000; round++) {
    const std::string start = awkward_text(random);
    const std::string a = start + awkward_text(random);
    const std::string b = start + awkward_text(random);
    const bool precedes = strcoll_l(a.c_str(), b.c_str(), locale_) < 0;
    const size_t room = 1 + random.below(64);
    if (weights_of(a, room) != weights_of(b, room)) {
      ASSERT_EQ(weights_of(a, room) < weights_of(b, room), precedes) << a << " and " << b;
      decided++;
    }
    if (const std::optional<int> order = weights_->compare(bytes_of_text(a), bytes_of_text(b))) {
      ASSERT_EQ(*order < 0, precedes) << a << " and " << b;
    }
    ASSERT_EQ(std::ranges::count(weights_of(a), std::byte{0}), 0);
  }
  EXPECT_GT(decided, 10000U);
}

TEST_P(LibcWeightsTest, AnAsciiLetterTakesOneByteWhereverItStands) {
  EXPECT_EQ(weights_of("zebra42").size(), 7U);
  EXPECT_EQ(weights_of("Zébra42"), weights_of("zebra42"));
  EXPECT_EQ(weights_of("zébra" + std::string(5000, 'x'), 8), weights_of("zebraxxx"));
}

TEST_P(LibcWeightsTest, AShortRoomGetsTheBeginningOfAllWeights) {
  Random random(2);
  for (int round = 0; round < 1000; round++) {
    std::string text;
    for (int piece = 0; piece < 40; piece++) text += awkward_text(random);
    std::vector<std::byte> all = weights_of(text, 4 * text.size());
    const size_t room = 1 + random.below(64);
    all.resize(std::min(room, all.size()));
    ASSERT_EQ(weights_of(text, room), all) << text;
  }
}

// A locale that may have contractions uses no table.
TEST_P(LibcWeightsTest, TablesAgreeWithTheLibraryOnEveryCharacter) {
  const LibcWeights library(locale_, Contractions::kPossible);
  const std::string starts[] = {"", "l", "и", "ا", "เ", "か"};
  for (unsigned code = 0x80; code <= 0xffff; code++) {
    if (code >= 0xd800 && code < 0xe000) continue;
    const auto bits = [&](unsigned marks, unsigned shift) {
      return static_cast<char>(marks | (code >> shift & 0x3f));
    };
    const std::string character = code < 0x800
                                      ? std::string{bits(0xc0, 6), bits(0x80, 0)}
                                      : std::string{bits(0xe0, 12), bits(0x80, 6), bits(0x80, 0)};
    for (const std::string& start : starts) {
      std::string text = start + character;
      text += text + "z";
      std::vector<std::byte> expected(64);
      expected.resize(library.write(bytes_of_text(text), expected, kHeapMemory));
      ASSERT_EQ(weights_of(text), expected) << text;
    }
  }
}

}  // namespace
}  // namespace mmrel::test
