// The two sides of a measurement, and the rules that keep it fair: the same statements in the same
// server, interleaved rounds, equal answers, medians.
#pragma once

#include <chrono>
#include <functional>
#include <set>
#include <string>
#include <vector>

#include "client/connection.h"
#include "options.h"

namespace mmrel::bench {

// A connection in which a plain table name means one access method's table.
class Side : public client::Connection {
 public:
  Side(const Options& options, const std::string& method)
      : Side(options, method, "bench_" + method) {}
  Side(const Options& options, const std::string& method, const std::string& schema);

  double number(const std::string& sql) { return std::stod(run(sql).text()); }
  // Another seed at each call, and the same series on every side.
  int next_seed() { return ++seeds_; }

  // For heap: vacuums the tables, and reads them and their indexes into shared buffers.
  void refresh(const std::vector<std::string>& tables);

  const std::string& method() const { return method_; }
  // The PGOPTIONS that put another client on this side.
  const std::string& client_options() const { return client_options_; }

 private:
  std::string method_;
  std::string client_options_;
  int seeds_ = 0;
};

// A cost, such as seconds or bytes, and the answer that it bought.
struct Sample {
  double cost;
  std::string answer;
};

struct Costs {
  double heap;
  double mmrel;
};

class Contest {
 public:
  explicit Contest(const Options& options);

  const Options& options() const { return options_; }
  Side& heap() { return heap_; }
  Side& mmrel() { return mmrel_; }
  // After the server has restarted.
  void reconnect();

  void run_on_both(const std::string& sql);
  // True on the first call with this name, so that workloads can share what they load.
  bool first_use(const std::string& name) { return used_.insert(name).second; }

  // Analyzes new tables, brings heap's to their best, and leaves the worker nothing to do.
  void settle(const std::vector<std::string>& tables);
  void refresh_heap(const std::vector<std::string>& tables) { heap_.refresh(tables); }
  // Does now what the recovery processor would otherwise do during someone's timing.
  void finish_background_work();
  std::vector<std::string> mmrel_tables();
  // What precedes a timing of the side's writes to these tables.
  void prepare(const Side& side, const std::vector<std::string>& tables);

  // Takes a sample from each side per round, after a round that does not count, and returns the
  // medians. Throws if the answers differ.
  Costs measure(int rounds, const std::function<Sample(Side&)>& sample);
  // The seconds that one run of a query takes, planning included. A sample is this many runs.
  Costs time(const std::string& sql, int runs = 1);

 private:
  Options options_;
  Side heap_;
  Side mmrel_;
  std::set<std::string> used_;
};

struct Contender {
  std::string name;
  std::function<Sample()> sample;
};

// As Contest::measure, for any number of contenders. Returns their medians in their order.
std::vector<double> measure_in_turn(int rounds, const std::vector<Contender>& contenders);

void require_equal_answers(const std::string& heap, const std::string& mmrel);

double median(std::vector<double> values);

class Stopwatch {
 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - start_).count(); }

 private:
  using Clock = std::chrono::steady_clock;
  Clock::time_point start_ = Clock::now();
};

}  // namespace mmrel::bench
