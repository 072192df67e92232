# shellcheck shell=bash
# The four test suites. Each counts its tests in `passed` and `failed`, and leaves what they wrote
# in $OUTPUT/<suite>.

passed=0
failed=0
failures=()

# Usage: record SUITE NAME STATUS
record() {
  if (($3 == 0)); then
    passed=$((passed + 1))
    printf 'ok      %s %s\n' "$1" "$2"
  else
    failed=$((failed + 1))
    failures+=("$1 $2")
    printf 'FAILED  %s %s\n' "$1" "$2"
    (($3 != 124)) || echo "timed out after $TEST_TIMEOUT s"
  fi
}

# Prints the names of a suite's test files that TESTS selects.
list_tests() {
  local files file name pattern patterns
  case $1 in
    regress) files=(sql/*.sql) ;;
    isolation) files=(test/isolation/specs/*.spec) ;;
    tap) files=(test/tap/*.pl) ;;
    *) return ;;
  esac
  read -ra patterns <<<"${TESTS:-*}"
  for file in "${files[@]}"; do
    name=$(basename "${file%.*}")
    [[ -f $file && $name != mmrel--* ]] || continue
    for pattern in "${patterns[@]}"; do
      # shellcheck disable=SC2053  # The pattern is meant as a glob.
      if [[ $name == $pattern ]]; then
        echo "$name"
        break
      fi
    done
  done
}

# Copies files to where the server's user can read them.
copy_inputs() {
  local target=$1 input
  shift
  mkdir -p "$target"
  for input in "$@"; do
    [[ ! -e $input ]] || cp -RL "$input" "$target"
  done
  give_to_server_user "$target"
}

# Usage: run_expected_suite SUITE DRIVER INPUT...
# Each test gets a new database, and a failed one a new cluster, so that one crash is one failure.
run_expected_suite() {
  local suite=$1 driver=$2 work=$SCRATCH/$1 name status
  shift 2
  copy_inputs "$work" "$@"
  mkdir -p "$OUTPUT/$suite"
  for name in $(list_tests "$suite"); do
    if [[ ! -d $PGDATA ]]; then
      create_cluster 'max_prepared_transactions = 10' 'fsync = off'
      start_server
    fi
    : >"$SERVER_LOG"
    rm -f "$work/regression.diffs" "$OUTPUT/$suite/$name".*
    status=0
    as_server_user env -C "$work" timeout --foreground "$TEST_TIMEOUT" "$driver" --bindir= \
      --load-extension=mmrel "$name" >"$OUTPUT/$suite/$name.log" 2>&1 || status=$?
    # A process may crash after the last line of output that the test compares.
    ! grep -q 'was terminated by signal' "$SERVER_LOG" || status=1
    cp "$SERVER_LOG" "$OUTPUT/$suite/$name.server.log"
    ! assertion_failed_in "$OUTPUT/$suite/$name.server.log" >/dev/null || status=1
    [[ ! -f $work/results/$name.out ]] || cp "$work/results/$name.out" "$OUTPUT/$suite"
    record "$suite" "$name" "$status"
    ((status != 0)) || continue

    if [[ -s $work/regression.diffs ]]; then
      cp "$work/regression.diffs" "$OUTPUT/$suite/$name.diff"
      head -n 200 "$work/regression.diffs"
    else
      tail -n 4 "$OUTPUT/$suite/$name.log"
    fi
    assertion_failed_in "$OUTPUT/$suite/$name.server.log" || true
    grep -A3 -E 'was terminated by signal|PANIC' "$SERVER_LOG" || true
    stop_servers_under "$PGDATA"
    rm -rf "$PGDATA"
  done
}

run_regress() {
  run_expected_suite regress "$STAGED_PGXS/test/regress/pg_regress" sql expected data
}

run_isolation() {
  run_expected_suite isolation "$STAGED_PGXS/test/isolation/pg_isolation_regress" test/isolation/*
}

# Some distributions leave out the server's Perl test modules. Those of another version will do.
find_tap_modules() {
  local folder
  for folder in "$(dirname "$("$PG_CONFIG" --pgxs)")/../test/perl" \
    /usr/lib/postgresql/*/lib/pgxs/src/test/perl; do
    if [[ -f $folder/PostgreSQL/Test/Cluster.pm ]]; then
      echo "$folder"
      return
    fi
  done
  return 1
}

run_tap() {
  local work=$SCRATCH/tap name status logs assertions
  copy_inputs "$work" test/tap/* test/upstream test/clients examples/shards README.md \
    docs/operation.md "$(find_tap_modules)" "$(make_variable BUILD)/bin/twin"
  provide_locales en_US tr_TR
  local settings=(
    -u PGUSER -u PGDATA "PG_REGRESS=$STAGED_PGXS/test/regress/pg_regress" "MMREL_TWIN=$work/twin"
    "TESTDIR=$work" "TESTDATADIR=$work/tmp_check" "TESTLOGDIR=$work/tmp_check/log"
  )
  if [[ -n ${CHINOOK_SQL:-} ]]; then
    install -m 644 "$CHINOOK_SQL" "$work/chinook.sql"
    settings+=("CHINOOK_SQL=$work/chinook.sql")
  fi
  for name in $(list_tests tap); do
    logs=$OUTPUT/tap/$name
    rm -rf "$logs"
    mkdir -p "$logs"
    as_server_user mkdir -p "$work/tmp_check/log"
    status=0
    as_server_user env -C "$work" "${settings[@]}" timeout --foreground "$TEST_TIMEOUT" \
      prove --norc -I "$work/lib" -I "$work/perl" "$name.pl" >"$logs/prove.log" 2>&1 || status=$?
    stop_servers_under "$work/tmp_check"
    cp -R "$work/tmp_check/log/." "$logs"
    rm -rf "$work/tmp_check"
    if assertions=$(assertion_failed_in "$logs"/*); then
      record tap "$name" 1
      head -n 20 <<<"$assertions"
      continue
    fi
    if ((status == 0)) && grep -q '^Result: NOTESTS' "$logs/prove.log"; then
      echo "skipped tap $name: $(sed -n 's/.* skipped: //p' "$logs/prove.log")"
      continue
    fi
    record tap "$name" "$status"
    find "$logs" -name 'regress_log_*' -exec sed -n "s/.*# skip /skipped part of tap $name: /p" {} + |
      sort -u
    ((status == 0)) || tail -n 40 "$logs"/* | cut -c1-400
  done
}

run_unit() {
  local -x LOCPATH
  compile_locales "$BUILD_ROOT/unit/locales" en_US tr_TR
  run_googletest unit
  run_googletest races
}

run_googletest() {
  local log=$OUTPUT/unit/$1.log filter=${TESTS:-*} status=0 name failed_before=$failed
  mkdir -p "$OUTPUT/unit"
  UBSAN_OPTIONS=print_stacktrace=1 timeout --foreground "$TEST_TIMEOUT" "$BUILD_ROOT/unit/$1" \
    --gtest_color=no --gtest_filter="${filter// /:}" >"$log" 2>&1 || status=$?
  ((status == 0)) || grep -vE '^\[(       OK |-+| RUN      )\]|^$' "$log" | tail -n 200
  while read -r name; do
    record "$1" "$name" 0
  done < <(sed -n 's/^\[       OK \] \([^ ,]*\).*/\1/p' "$log")
  while read -r name; do
    record "$1" "$name" 1
  done < <(sed -n 's/^\[  FAILED  \] \([^ ,]*\).* ms)$/\1/p' "$log")
  sed -n "s/^\[  SKIPPED \] \([^ ,]*\).* ms)$/skipped $1 \1/p" "$log"
  # A sanitizer ends the program without a line from GoogleTest.
  if ((status != 0 && failed == failed_before)); then
    record "$1" "in or after $(sed -n 's/^\[ RUN      \] //p' "$log" | tail -n1)" "$status"
  fi
}
