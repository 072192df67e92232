// The benchmark's work on an in-memory SQLite database. bench/oltp/peer.h describes the requests.

#include <sqlite3.h>

#include <chrono>
#include <cstdint>
#include <ctime>
#include <initializer_list>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <string>

namespace {

class Statement {
 public:
  Statement(sqlite3* database, const char* sql) : statement_(nullptr, sqlite3_finalize) {
    sqlite3_stmt* statement = nullptr;
    if (sqlite3_prepare_v2(database, sql, -1, &statement, nullptr) != SQLITE_OK) {
      throw std::runtime_error(sqlite3_errmsg(database));
    }
    statement_.reset(statement);
  }

  // Returns the first column of the first row, or 0 if there is no row.
  int64_t run(std::initializer_list<int64_t> parameters = {}) {
    sqlite3_stmt* statement = statement_.get();
    int at = 0;
    for (const int64_t parameter : parameters) sqlite3_bind_int64(statement, ++at, parameter);
    const int64_t result =
        sqlite3_step(statement) == SQLITE_ROW ? sqlite3_column_int64(statement, 0) : 0;
    // This repeats the step's error, if it had one.
    if (sqlite3_reset(statement) != SQLITE_OK) {
      throw std::runtime_error(sqlite3_errmsg(sqlite3_db_handle(statement)));
    }
    return result;
  }

 private:
  std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)> statement_;
};

int64_t next_state(int64_t state) { return state * 48271 % 2147483647; }

class Database {
 public:
  Database() : database_(nullptr, sqlite3_close) {
    // One thread needs no mutexes, and nobody reads the statistics.
    sqlite3_config(SQLITE_CONFIG_SINGLETHREAD);
    sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
    sqlite3* database = nullptr;
    const int status = sqlite3_open(":memory:", &database);
    database_.reset(database);
    if (status != SQLITE_OK) throw std::runtime_error(sqlite3_errstr(status));
    // The journal stays, in memory, since a transaction must be able to roll back.
    prepare("PRAGMA locking_mode = EXCLUSIVE").run();
    prepare("PRAGMA secure_delete = OFF").run();
  }

  void load(int64_t keys, int64_t branches) {
    keys_ = keys;
    branches_ = branches;
    create("key_value", "value INT", "n % 1000", keys);
    create("accounts", "branch INT, balance INT, filler TEXT",
           "(n - 1) / 100000 + 1, 0, printf('%84s', '')", branches * 100'000);
    create("tellers", "branch INT, balance INT", "(n - 1) / 10 + 1, 0", branches * 10);
    create("branches", "balance INT", "0", branches);
    prepare("CREATE TABLE history (teller INT, branch INT, account INT, amount INT, time INT)")
        .run();
  }

  int64_t get(int64_t count, int64_t state) {
    Statement select = prepare("SELECT value FROM key_value WHERE id = ?");
    int64_t total = 0;
    prepare("BEGIN").run();
    for (int64_t n = 1; n <= count; ++n) {
      state = next_state(state);
      total += select.run({state % keys_ + 1});
    }
    prepare("COMMIT").run();
    return total;
  }

  void put(int64_t count, int64_t state) {
    Statement update = prepare("UPDATE key_value SET value = ? WHERE id = ?");
    for (int64_t n = 1; n <= count; ++n) {
      state = next_state(state);
      update.run({n, state % keys_ + 1});
    }
  }

  int64_t debit_credit(int64_t count, int64_t state) {
    Statement begin = prepare("BEGIN");
    Statement update_account = prepare("UPDATE accounts SET balance = balance + ? WHERE id = ?");
    Statement read_account = prepare("SELECT balance FROM accounts WHERE id = ?");
    Statement update_teller = prepare("UPDATE tellers SET balance = balance + ? WHERE id = ?");
    Statement update_branch = prepare("UPDATE branches SET balance = balance + ? WHERE id = ?");
    Statement insert_history = prepare("INSERT INTO history VALUES (?, ?, ?, ?, ?)");
    Statement commit = prepare("COMMIT");
    int64_t total = 0;
    for (int64_t n = 1; n <= count; ++n) {
      state = next_state(state);
      const int64_t account = state % (branches_ * 100'000) + 1;
      const int64_t teller = state / 1009 % (branches_ * 10) + 1;
      const int64_t branch = (teller - 1) / 10 + 1;
      const int64_t amount = state % 10'001 - 5000;
      begin.run();
      update_account.run({amount, account});
      total += read_account.run({account});
      update_teller.run({amount, teller});
      update_branch.run({amount, branch});
      insert_history.run({teller, branch, account, amount, std::time(nullptr)});
      commit.run();
    }
    return total;
  }

  std::string values_checksum() { return number("SELECT sum(value * (id % 97)) FROM key_value"); }

  std::string balances() {
    return number("SELECT count(*) FROM accounts") + "|" +
           number("SELECT sum(balance * (id % 97)) FROM accounts") + "|" +
           number("SELECT sum(balance * id) FROM tellers") + "|" +
           number("SELECT sum(balance) FROM branches") + "|" +
           number("SELECT sum(amount) FROM history");
  }

 private:
  Statement prepare(const std::string& sql) { return {database_.get(), sql.c_str()}; }
  std::string number(const std::string& sql) { return std::to_string(prepare(sql).run()); }

  // An INTEGER PRIMARY KEY is the key of the table's own tree, so a lookup needs no index.
  void create(const std::string& table, const std::string& columns, const std::string& values,
              int64_t rows) {
    prepare("CREATE TABLE " + table + " (id INTEGER PRIMARY KEY, " + columns + ")").run();
    prepare(
        "WITH RECURSIVE series (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM series WHERE n < ?)"
        " INSERT INTO " +
        table + " SELECT n, " + values + " FROM series")
        .run({rows});
  }

  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> database_;
  int64_t keys_ = 0;
  int64_t branches_ = 0;
};

void serve(Database& database, const std::string& request, int64_t first, int64_t second) {
  const auto start = std::chrono::steady_clock::now();
  const auto print_seconds = [&] {
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    std::cout << elapsed.count() << " ";
  };
  if (request == "load") {
    database.load(first, second);
    print_seconds();
    std::cout << "loaded";
  } else if (request == "get") {
    const int64_t total = database.get(first, second);
    print_seconds();
    std::cout << total;
  } else if (request == "put") {
    database.put(first, second);
    print_seconds();
    std::cout << database.values_checksum();
  } else if (request == "debit-credit") {
    const int64_t total = database.debit_credit(first, second);
    print_seconds();
    std::cout << total << "|" << database.balances();
  } else {
    throw std::runtime_error("unknown request " + request);
  }
  std::cout << std::endl;
}

}  // namespace

int main() {
  try {
    Database database;
    std::string request;
    int64_t first = 0;
    int64_t second = 0;
    while (std::cin >> request >> first >> second) serve(database, request, first, second);
    return 0;
  } catch (const std::exception& error) {
    std::cerr << "sqlite-peer: " << error.what() << "\n";
    return 1;
  }
}
