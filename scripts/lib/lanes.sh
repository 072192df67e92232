# shellcheck shell=bash
# Runs steps side by side, because the suites run one test at a time and often wait for the server.
# A lane is a list of steps that run one after another. The caller defines `run_step NAME`.

# The status of a step that could not run. The step prints why, in a line that begins with "skipped".
SKIPPED=77

# Usage: run_lane LOG_FOLDER STEP...
# Leaves STEP.log and STEP.result in the folder. A failed step does not stop the later ones.
run_lane() {
  local logs=$1 step started result
  shift
  # A background job would ignore Ctrl-C.
  trap - INT QUIT
  # Testing the status with `if` or `||` would turn off errexit inside the step.
  set +e
  for step in "$@"; do
    started=$SECONDS
    # Lines appear as they come, so that a run that is cut off shows how far each step got.
    (
      set -e
      run_step "$step"
    ) 2>&1 | tee "$logs/$step.log" | sed -u "s/^/[$step] /"
    case ${PIPESTATUS[0]} in
      0) result=ok ;;
      "$SKIPPED") result=skipped ;;
      *) result=FAILED ;;
    esac
    printf '%-8s%-16s%5d s\n' "$result" "$step" $((SECONDS - started)) | tee "$logs/$step.result"
  done
}

# Usage: report_steps LOG_FOLDER STEP...
report_steps() {
  local logs=$1 step failed=()
  shift
  # The steps that went on may have pushed the reason for a failure far up.
  for step in "$@"; do
    ! grep -qsE '^(ok|skipped) ' "$logs/$step.result" || continue
    failed+=("$step")
    say "why $step failed"
    grep -a -m1 -A60 '^FAILED' "$logs/$step.log" || tail -n 60 "$logs/$step.log" || true
  done
  say "summary, after $SECONDS s"
  for step in "$@"; do
    cat "$logs/$step.result" 2>/dev/null || echo "FAILED  $step did not finish"
    awk '/^(FAILED|skipped) / && !seen[$0]++ { print "          " $0 }' "$logs/$step.log" || true
  done
  ((${#failed[@]} == 0)) || die "failed: ${failed[*]}; the logs are in $logs"
}

# Usage: run_lanes LOG_FOLDER 'STEP...'...
# Ends with each step's result and time, and exits if a step failed.
run_lanes() {
  local logs=$1 lane step steps all=()
  shift
  mkdir -p "$logs"
  for lane in "$@"; do
    read -ra steps <<<"$lane"
    all+=("${steps[@]}")
    for step in "${steps[@]}"; do rm -f "$logs/$step".{log,result}; done
    run_lane "$logs" "${steps[@]}" &
  done
  wait
  report_steps "$logs" "${all[@]}"
}
