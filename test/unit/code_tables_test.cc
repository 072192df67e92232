#include <gtest/gtest.h>

#include <map>
#include <random>
#include <set>

#include "mmrel/kernel/code_filter.h"
#include "mmrel/kernel/codes.h"
#include "mmrel/kernel/group_table.h"
#include "mmrel/kernel/row_table.h"
#include "plain_rows.h"

namespace mmrel::test {
namespace {

using RowsByCode = std::map<Word, std::multiset<Handle>>;

// Half of the codes are small, so that they share a bucket.
Word some_code(std::mt19937_64& random, size_t keys) {
  const Word key = random() % keys;
  return key < 40 && key % 2 == 0 ? key : code_of_word(key);
}

std::multiset<Handle> rows_from(const RowTable& table, RowTable::Number row) {
  std::multiset<Handle> rows;
  for (; row != 0; row = table.next_equal(row)) rows.insert(table.record(row)[1]);
  return rows;
}

RowsByCode fill_rows(RowTable& table, size_t rows, size_t keys) {
  std::mt19937_64 random(rows);
  RowsByCode model;
  for (Handle row = 0; row < rows; row++) {
    const Word code = some_code(random, keys);
    Word* record = nullptr;
    table.add(Selection::all(1), &code, &record);
    record[1] = row;
    model[code].insert(row);
  }
  model[code_of_word(keys)];
  return model;
}

constexpr std::pair<size_t, size_t> kRowsAndKeys[] = {
    {0, 1}, {1, 1}, {3000, 1}, {5000, 300}, {9000, 90000}};

TEST(RowTableTest, ChainsFindEveryRowOfACode) {
  for (const auto& [rows, keys] : kRowsAndKeys) {
    RowTable table(kHeapMemory, 2);
    const RowsByCode model = fill_rows(table, rows, keys);
    table.chain([] {});
    std::vector<Word> codes;
    for (const auto& [code, wanted] : model) codes.push_back(code);
    std::vector<RowTable::Number> firsts(codes.size());
    for (size_t at = 0; at < codes.size(); at += kBatchSize) {
      table.find_all(Selection::all(std::min(kBatchSize, codes.size() - at)), &codes[at],
                     &firsts[at]);
    }
    for (size_t at = 0; at < codes.size(); at++)
      ASSERT_EQ(rows_from(table, firsts[at]), model.at(codes[at]));
  }
}

TEST(RowTableTest, UnlinkingStopsAtTheFirstRowThatIsNotDone) {
  RowTable table(kHeapMemory, 2);
  fill_rows(table, 6, 1);
  table.chain([] {});
  table.unlink_after(1, [&](RowTable::Number row) { return table.record(row)[1] != 3; });
  EXPECT_EQ(rows_from(table, 1), (std::multiset<Handle>{0, 3, 4, 5}));
}

TEST(RowTableTest, SortedRowsAreMergedInOrder) {
  for (const auto& [rows, keys] : kRowsAndKeys) {
    RowTable table(kHeapMemory, 2);
    const RowsByCode model = fill_rows(table, rows, keys);
    table.sort([] {});
    RowTable::Number cursor = 1;
    for (const auto& [code, wanted] : model) {
      cursor = table.skip_below(cursor, code);
      const bool found = cursor <= table.size() && table.code(cursor) == code;
      ASSERT_EQ(rows_from(table, found ? cursor : 0), wanted);
    }
  }
}

// Two keys have each code.
TEST(GroupTableTest, FindsEachGroupAgainAsItGrows) {
  std::mt19937_64 random(1);
  std::vector<std::byte> records(30000);
  std::set<size_t> known;
  GroupTable table(kHeapMemory);
  for (int step = 0; step < 60000; step++) {
    const size_t key = random() % records.size();
    const bool may_add = step % 3 != 0;
    const std::byte* found = table.find(
        code_of_word(key / 2), [&](const std::byte* record) { return record == &records[key]; },
        [&]() -> std::byte* {
          EXPECT_FALSE(known.contains(key));
          return may_add ? &records[key] : nullptr;
        });
    if (may_add) known.insert(key);
    ASSERT_EQ(found, known.contains(key) ? &records[key] : nullptr);
    const std::byte* first = table.find_first(code_of_word(key / 2));
    ASSERT_EQ(first != nullptr, known.contains(key) || known.contains(key ^ 1));
    ASSERT_TRUE(first == nullptr || first == &records[key] || first == &records[key ^ 1]);
  }
}

TEST(CodeFilterTest, PassesEveryAddedCodeAndFewOthers) {
  CodeFilter filter(kHeapMemory);
  const auto count_passing = [&](Word begin, Word end) {
    size_t count = 0;
    for (Word key = begin; key < end; key++) {
      const Word code = code_of_word(key);
      BatchRow row = 0;
      count += filter.select(Selection::all(1), &code, &row).size();
    }
    return count;
  };
  for (const size_t size : {30000, 4095, 4096, 31, 1, 0}) {
    filter.reset(size);
    for (Word key = 0; key < size; key++) filter.add(code_of_word(key));
    EXPECT_EQ(count_passing(0, size), size);
    EXPECT_LE(count_passing(size, size + 10000), size == 0 ? 0U : 300U) << size;
  }
}

TEST(CodesTest, EveryByteOfAStringCounts) {
  std::set<Word> hashes;
  size_t strings = 0;
  for (size_t size = 0; size < 40; size++) {
    for (size_t changed = 0; changed <= size; changed++, strings++) {
      std::vector<std::byte> bytes(size);
      if (changed < size) bytes[changed] = std::byte{1};
      hashes.insert(hash_of_bytes(bytes));
    }
  }
  EXPECT_EQ(hashes.size(), strings);
}

}  // namespace
}  // namespace mmrel::test
