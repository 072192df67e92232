# shellcheck shell=bash
# What every script starts with: strict mode, the top folder, messages and builds.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."

export PG_CONFIG=${PG_CONFIG:-pg_config}
export BUILD_ROOT=${BUILD_ROOT:-build}
JOBS=${JOBS:-$(nproc)}

# The calling make's job server is not handed to a script; its variables arrive in the environment.
unset MAKEFLAGS MFLAGS MAKELEVEL

say() { printf '== %s\n' "$*"; }

die() {
  printf 'error: %s\n' "$*" >&2
  exit 1
}

# Runs make quietly. The lock lets several scripts share one build folder.
build() {
  mkdir -p "$BUILD_ROOT"
  flock "$BUILD_ROOT/lock" make -s -j"$JOBS" ${CXX:+"CXX=$CXX"} "$@"
}

make_variable() { make -s "print-$1"; }
