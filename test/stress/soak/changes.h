// The steps of the soak's transactions. Each does the same to both twins.
#pragma once

#include <cstdint>

#include "random.h"
#include "soak/promises.h"

namespace mmrel::twin {

// Past 64 of them, a standby no longer knows each subtransaction of a transaction.
enum class Subtransactions : uint8_t { kNone, kMany };

// Returns the transaction's serial number.
int64_t begin_with_receipt(Client& connection, Random& random, Promises& promises);
void prepare(Client& connection, Promises& promises, int64_t serial);

// A random statement, which may be of many subtransactions if those are allowed.
void change_rows(Client& connection, Random& random, int lane, Subtransactions subtransactions);
// Changes so many notes that the log has them before the transaction ends.
void change_many_rows(Client& connection, Random& random, int lane,
                      Subtransactions subtransactions);
// Commits a change to another column of some of those rows, which must not bring lost notes to
// light.
void touch_lane(Client& connection, Random& random, int lane);

}  // namespace mmrel::twin
