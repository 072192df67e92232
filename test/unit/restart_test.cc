#include "mmrel/log/restart.h"

#include "log_support.h"

namespace mmrel::test {
namespace {

using RestartTest = LogTest;

TEST_F(RestartTest, TheRecordsProveEveryEarlierXidOverThatIsNotRunning) {
  constexpr Xid kEnd = 1000;  // so that the xids wrap round
  std::vector<Xid> running;
  for (Xid xid = kEnd - 2; running.size() < 3 * Restart::kMaxRunning + 1; xid -= 3) {
    running.push_back(xid);
  }
  buffer_.add_restart(kEnd, running);
  append_all(buffer_);

  std::vector<Restart> restarts;
  for (const Page& page : pages_) {
    ASSERT_FALSE(for_each_batch_in(page, [&](const Batch& batch) {
      return for_each_record(batch.records, [&](const Record& record) {
        EXPECT_EQ(record.kind, RecordKind::kRestart);
        restarts.push_back(Restart::read(record.body).value());
        return Fault{};
      });
    }));
  }
  ASSERT_EQ(restarts.size(), 4U);

  const auto proofs = [&](Xid xid) {
    return std::ranges::count_if(restarts,
                                 [&](const Restart& each) { return each.proves_ended(xid); });
  };
  for (Xid xid = kEnd - 5000; xid != kEnd; xid++) {
    ASSERT_EQ(proofs(xid), 1 - std::ranges::count(running, xid)) << xid;
  }
  EXPECT_EQ(proofs(kEnd - INT32_MAX), 1);
  EXPECT_EQ(proofs(kEnd), 0);
  EXPECT_EQ(proofs(kEnd + INT32_MAX), 0);
}

}  // namespace
}  // namespace mmrel::test
