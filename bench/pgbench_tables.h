// pgbench's four tables.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "contest.h"

namespace mmrel::bench {

std::vector<std::string> pgbench_tables();

// pgbench's own scale, which gives as many accounts as there are parents.
int64_t pgbench_branches(const Contest& contest);

// `options` are more of pgbench's.
void create_pgbench_tables(const Contest& contest, const Side& side,
                           const std::string& options = {});
// Updates every page of accounts. As in a long run, heap's pages then have room for heap-only
// updates, and until the next checkpoint need no full-page images in the WAL.
void touch_accounts(Side& side);
// On both sides, when first asked for.
void load_pgbench(Contest& contest);

// Checksums of the four tables.
std::string pgbench_balances(Side& side);

}  // namespace mmrel::bench
