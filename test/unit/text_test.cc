// The work on strings, and LIKE, beside std::string.
#include "mmrel/kernel/text.h"

#include <gtest/gtest.h>

#include "mmrel/kernel/like.h"
#include "mmrel/kernel/scratch.h"
#include "plain_rows.h"

namespace mmrel::test {
namespace {

using Characters = std::vector<std::string>;

// A string in just the room that may be read, so that ASan sees a read beyond it. The padding looks
// like text, so that using it gives a wrong answer.
class PaddedText {
 public:
  PaddedText(const std::string& text, Random& random)
      : room_(std::max(text.size(), Scratch::kPadding)), size_(text.size()) {
    for (char& byte : room_) byte = "ab \xa9"[random.below(4)];
    std::ranges::copy(text, room_.begin());
  }
  Bytes bytes() const { return std::as_bytes(std::span(room_).first(size_)); }

 private:
  std::vector<char> room_;
  size_t size_;
};

Characters some_characters(Random& random, const Characters& alphabet, size_t most) {
  Characters text(random.below(most + 1));
  for (std::string& character : text) character = alphabet[random.below(alphabet.size())];
  return text;
}

std::string concatenated(std::span<const std::string> characters) {
  return std::accumulate(characters.begin(), characters.end(), std::string());
}

TEST(TextTest, ComparesUpToTheFirstDifference) {
  Random random(1);
  for (size_t size = 0; size < 80; size++) {
    const std::string text = random.bytes(size);
    const PaddedText whole(text, random);
    for (size_t at = 0; at <= size; at++) {
      std::string changed = text;
      if (at < size) changed[at] ^= 1 << random.below(8);
      for (const std::string& other : {changed, text.substr(0, at)}) {
        const PaddedText padded(other, random);
        ASSERT_EQ(same_text(whole.bytes(), padded.bytes()), at == size) << size << " " << at;
        ASSERT_EQ(common_prefix_of(whole.bytes(), padded.bytes()), at) << size;
      }
    }
  }
}

TEST(TextTest, TrimsOnlyTrailingSpaces) {
  Random random(2);
  for (int round = 0; round < 2000; round++) {
    const std::string text = concatenated(some_characters(random, {" ", "!", "é"}, 12)) +
                             std::string(random.below(20), ' ');
    ASSERT_EQ(trim_padding(PaddedText(text, random).bytes()).size(), text.find_last_not_of(' ') + 1)
        << text;
  }
}

TEST(TextTest, ChangesTheCaseOfLettersAlone) {
  Random random(3);
  for (int round = 0; round < 1000; round++) {
    std::string text = random.bytes(random.below(80));
    for (char& byte : text) byte &= 0x7f;
    for (const LetterCase wanted : {LetterCase::kLower, LetterCase::kUpper}) {
      std::string expected = text;
      for (char& byte : expected)
        byte = wanted == LetterCase::kLower ? std::tolower(byte) : std::toupper(byte);
      std::vector<char> copy(std::max(text.size(), sizeof(Word)));
      copy_in_case(PaddedText(text, random).bytes(), wanted,
                   reinterpret_cast<std::byte*>(copy.data()));
      ASSERT_EQ(std::string(copy.data(), text.size()), expected);
    }
  }
}

TEST(TextTest, CountsCharactersOfEveryWidth) {
  Random random(4);
  Characters alphabet = {"é", "€", "𝄞"};
  alphabet.resize(30, "a");
  for (int round = 0; round < 2000; round++) {
    const Characters characters = some_characters(random, alphabet, 70);
    const std::string text = concatenated(characters);
    const PaddedText padded(text, random);
    ASSERT_EQ(is_ascii(padded.bytes()), text.size() == characters.size()) << text;
    ASSERT_EQ(count_characters(padded.bytes()), characters.size()) << text;
    const size_t count = random.below(characters.size() + 3);
    ASSERT_EQ(size_of_characters(padded.bytes(), count),
              concatenated(std::span(characters).first(std::min(count, characters.size()))).size())
        << text;
  }
}

TEST(TextTest, FindsTheFirstPlace) {
  Random random(5);
  for (int round = 0; round < 10000; round++) {
    const std::string text = concatenated(some_characters(random, {"a", "a", "b"}, 100));
    std::string wanted =
        text.substr(random.below(text.size() + 1), random.below(round % 2 == 0 ? 6 : 70));
    if (wanted.empty() || random.one_in(3)) wanted.insert(random.below(wanted.size() + 1), "b");
    const size_t from = random.one_in(2) ? 0 : random.below(text.size() + 2);
    ASSERT_EQ(find_text(PaddedText(text, random).bytes(), PaddedText(wanted, random).bytes(), from),
              text.find(wanted, from))
        << wanted << " in " << text << " from " << from;
  }
}

// An escaped character is one element of the pattern.
bool is_like(std::span<const std::string> text, std::span<const std::string> pattern) {
  if (pattern.empty()) return text.empty();
  const std::string& next = pattern[0];
  if (next == "%")
    return is_like(text, pattern.subspan(1)) ||
           (!text.empty() && is_like(text.subspan(1), pattern));
  return !text.empty() && (next == "_" || text[0] == next.substr(next[0] == '\\' ? 1 : 0)) &&
         is_like(text.subspan(1), pattern.subspan(1));
}

// One that matches the text, unless it is then spoilt.
Characters pattern_near(const Characters& text, Random& random) {
  Characters pattern;
  const size_t rarity = 2 + random.below(20);
  for (size_t at = 0; at < text.size(); at++) {
    if (random.one_in(rarity) && std::ranges::count(pattern, "%") < 4) {
      pattern.emplace_back("%");
      at += random.below(4);
      if (at >= text.size()) break;
    }
    const bool is_escaped = text[at].find_first_of("%_\\") == 0 || random.one_in(9);
    pattern.push_back(random.one_in(rarity) ? "_" : (is_escaped ? "\\" : "") + text[at]);
  }
  if (random.one_in(2))
    pattern.emplace(pattern.begin() + random.below(pattern.size() + 1),
                    random.one_in(2) ? "_" : "a");
  return pattern;
}

TEST(LikeTest, MatchesAsBacktrackingDoes) {
  Random random(6);
  int matches = 0;
  for (int round = 0; round < 10000; round++) {
    const bool is_short = round % 4 != 0;
    const Characters text =
        is_short ? some_characters(random, {"a", "é", "€"}, 5)
                 : some_characters(random, {"a", "a", "a", "b", "é", "𝄞", "%", "_", "\\"}, 60);
    const Characters pattern = is_short ? some_characters(random, {"a", "é", "%", "%", "_"}, 6)
                                        : pattern_near(text, random);
    const std::string written = concatenated(pattern);
    const LikePattern prepared(std::as_bytes(std::span(written)), kHeapMemory);
    ASSERT_TRUE(prepared.is_valid());
    const bool expected = is_like(text, pattern);
    ASSERT_EQ(prepared.matches(PaddedText(concatenated(text), random).bytes()), expected)
        << concatenated(text) << " LIKE " << written;
    matches += int{expected};
  }
  EXPECT_TRUE(matches > 1000 && matches < 9000) << matches;
}

TEST(LikeTest, APatternMustNotEndWithAnEscape) {
  for (size_t escapes = 0; escapes < 5; escapes++) {
    const std::string pattern = "a%" + std::string(escapes, '\\');
    EXPECT_EQ(LikePattern(std::as_bytes(std::span(pattern)), kHeapMemory).is_valid(),
              escapes % 2 == 0);
  }
}

}  // namespace
}  // namespace mmrel::test
