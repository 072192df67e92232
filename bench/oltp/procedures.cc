#include "oltp/procedures.h"

#include <fstream>
#include <random>
#include <sstream>

namespace mmrel::bench {

std::string read_sql(const std::string& name) {
  const std::string path = "bench/oltp/" + name;
  const std::ifstream file(path);
  if (!file) throw std::runtime_error("cannot read " + path + "; run this in the top folder");
  std::ostringstream text;
  text << file.rdbuf();
  return text.str();
}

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
