#include "crash.h"

#include <algorithm>

#include "client/text.h"
#include "process.h"
#include "worker.h"

namespace mmrel::bench {

void crash(Contest& contest) {
  contest.heap().run("CHECKPOINT");
  run_shell(contest.options().crash_command);
  contest.reconnect();
}

void after_crashes(Contest& contest, const std::function<void()>& round) {
  contest.finish_background_work();
  without_worker(contest, [&] {
    for (int count = 0; count < std::min(contest.options().rounds, 3); ++count) {
      crash(contest);
      round();
    }
    // So that no loading falls into a later timing.
    for (const std::string& table : contest.mmrel_tables()) {
      contest.mmrel().run(client::cat({"SELECT mmrel.load('", table, "')"}));
    }
  });
}

Sample time_query(Side& side, const std::string& sql) {
  const Stopwatch watch;
  const std::string answer = side.run(sql).text();
  return {watch.seconds(), answer};
}

Costs time_on_both(Contest& contest, const std::string& sql) {
  const Sample mmrel = time_query(contest.mmrel(), sql);
  const Sample heap = time_query(contest.heap(), sql);
  require_equal_answers(heap.answer, mmrel.answer);
  return {heap.cost, mmrel.cost};
}

}  // namespace mmrel::bench
