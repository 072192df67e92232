# shellcheck shell=bash
# The throw-away server that the benchmark and the demonstration share.

source scripts/lib/packages.sh
source scripts/lib/server.sh

# Sets BENCH to the benchmark program. Durability is the server's default. Shared buffers hold
# every heap table, and no checkpoint starts by itself in the middle of a timing.
start_bench_server() {
  need_compiler
  need_postgres
  need_locales
  install_missing_packages
  say building
  build library bench-driver
  BENCH=$(make_variable BUILD)/bin/bench
  export BENCH

  say "starting a throw-away server"
  stage_server
  stage_extension
  provide_locales en_US
  local memory_kb CLUSTER_LOCALE=en_US.UTF-8
  memory_kb=$(awk '/^MemTotal:/ { print $2 }' /proc/meminfo)
  create_cluster "shared_buffers = ${1:-$((memory_kb / 3))kB}" 'max_wal_size = 32GB' \
    'min_wal_size = 32GB' 'checkpoint_timeout = 1d' 'max_connections = 220' \
    'max_locks_per_transaction = 256'
  start_server
}

# Installs and builds the other software that the workloads chosen by these options need.
provide_peers() {
  local argument chosen
  for argument in "$@"; do [[ $argument != --list ]] || return 0; done
  chosen=$(run_bench "$@" --list | sed '/(only when named)$/d')
  if grep -q '^sysbench-' <<<"$chosen"; then
    need_command sysbench sysbench
    install_missing_packages
  fi
  if grep -q '^context-' <<<"$chosen"; then
    need_context_peers
    install_missing_packages
    build sqlite-peer
  fi
}

# Shows why, if the server is to blame.
run_bench() {
  "$BENCH" dbname=postgres "$@" && return
  local status=$?
  grep -A3 -E 'was terminated by signal|PANIC' "$SERVER_LOG" >&2 || true
  return "$status"
}
