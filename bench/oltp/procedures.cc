#include "oltp/procedures.h"

#include <random>

#include "process.h"

namespace mmrel::bench {

std::string read_sql(const std::string& name) { return read_file("bench/oltp/" + name); }

Sample time_call(Side& side, const std::string& call) {
  side.run("SET synchronous_commit = off");
  const Stopwatch watch;
  const client::Result result = side.run("CALL " + call);
  const double seconds = watch.seconds();
  side.run("RESET synchronous_commit");
  return {seconds, result.text()};
}

int64_t generator_state(int seed) {
  // Neighbouring states would give series that are multiples of each other.
  return static_cast<int64_t>(std::mt19937(seed)() % (std::minstd_rand::modulus - 1)) + 1;
}

}  // namespace mmrel::bench
