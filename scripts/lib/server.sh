# shellcheck shell=bash
# A throw-away server. PostgreSQL finds its libraries relative to its programs, so a copy of the
# installation in a temporary folder can take mmrel while the original stays untouched.

DISPOSABLE_MARK=made-for-mmrel-tests

# PostgreSQL refuses to run as root.
unprivileged=()
if ((EUID == 0)); then
  unprivileged=(setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
fi

# Runs a command as the server's user, who may not be able to read the checkout.
as_server_user() {
  (cd "$SCRATCH" && HOME=$SCRATCH TMPDIR=$SCRATCH exec "${unprivileged[@]}" "$@")
}

give_to_server_user() { ((EUID != 0)) || chown -hR "nobody:$(id -g nobody)" "$@"; }

# Stops every server under the folder. A stale pid file may name a stranger, but only our own
# postmaster has the data folder as its working directory.
stop_servers_under() {
  local pid_file pid
  while IFS= read -r pid_file; do
    pid=$(head -n1 "$pid_file" 2>/dev/null) || continue
    if as_server_user test "/proc/$pid/cwd" -ef "${pid_file%/*}"; then
      as_server_user pg_ctl stop -s -m immediate -D "${pid_file%/*}" || true
    fi
  done < <(find "$1" -name postmaster.pid)
}

remove_scratch() {
  trap '' INT TERM HUP PIPE
  stop_servers_under "$SCRATCH"
  rm -rf "$SCRATCH"
}

# One that create_conda_server made takes mmrel in place, with an empty STAGE.
is_disposable_server() { [[ -f $("$PG_CONFIG" --bindir)/../$DISPOSABLE_MARK ]]; }

copy_server() {
  STAGE=$SCRATCH/install
  local option folder
  for option in --bindir --pkglibdir --sharedir; do
    folder=$("$PG_CONFIG" "$option")
    mkdir -p "$STAGE$folder"
    cp -RP "$folder/." "$STAGE$folder"
  done
}

# Usage: create_conda_server PREFIX MAJOR_VERSION
# Runs of micromamba share a cache of packages, so they take turns.
create_conda_server() {
  [[ ! -f $1/$DISPOSABLE_MARK ]] || return 0
  rm -rf "$1"
  flock "$BUILD_ROOT/micromamba.lock" micromamba create --quiet --yes --prefix "$1" \
    --override-channels --channel conda-forge "postgresql=$2" pgvector && touch "$1/$DISPOSABLE_MARK"
}

# Prints the major version of a PostgreSQL source tree.
source_major_version() { sed -n "s/^PACKAGE_VERSION='\([0-9]*\).*/\1/p" "$1/configure"; }

# Makes SCRATCH, copies the server to STAGE inside it, and points PATH and libpq there.
stage_server() {
  SCRATCH=$(mktemp -d "${TMPDIR:-/tmp}/mmrel.XXXXXX")
  trap remove_scratch EXIT
  trap 'exit 130' INT TERM HUP PIPE
  STAGE=
  is_disposable_server || copy_server
  STAGED_PGXS=$STAGE$(dirname "$("$PG_CONFIG" --pgxs)")/..
  export STAGED_PGXS

  # The copy's own pg_config comes first on PATH from here on.
  PG_CONFIG=$(command -v "$PG_CONFIG")
  PATH=$STAGE$("$PG_CONFIG" --bindir):$PATH

  # The caller's libpq settings could lead a client to some other server.
  local name
  for name in $(compgen -e -X '!PG[A-Z]*'); do unset "$name"; done
  unset LC_ALL LANGUAGE
  export LANG=C.UTF-8 PGHOST=$SCRATCH PGPORT=5432 PGUSER=postgres PGDATA=$SCRATCH/data
  SERVER_LOG=$SCRATCH/server.log

  # Settings for every cluster, with the caller's own line; the TAP modules know the file by this name.
  export TEMP_CONFIG=$SCRATCH/paths.conf
  search_path_settings >"$TEMP_CONFIG"
  echo "${SETTING:-}" >>"$TEMP_CONFIG"
  give_to_server_user "$SCRATCH"
}

# A copy of conda's build still looks in the original folders, unless it is told otherwise.
search_path_settings() {
  [[ -n $STAGE && $(pg_config --pkglibdir) != "$(realpath "$STAGE")"/* ]] || return 0
  (($(make_variable MAJORVERSION) >= 18)) ||
    die "$PG_CONFIG belongs to a server that cannot be relocated; use make test-all or installcheck"
  echo "dynamic_library_path = '$STAGE$("$PG_CONFIG" --pkglibdir)'"
  echo "extension_control_path = '$STAGE$("$PG_CONFIG" --sharedir)'"
}

stage_extension() {
  install -m 755 "$(make_variable BUILD)/mmrel.so" "$STAGE$("$PG_CONFIG" --pkglibdir)"
  install -m 644 mmrel.control sql/mmrel--*.sql "$STAGE$("$PG_CONFIG" --sharedir)/extension"
}

# Compiles libc's UTF-8 locales of these names, such as en_US, into the folder that comes first, for
# the programs that start afterwards. The system's own locales stay as they are.
compile_locales() {
  local name
  export LOCPATH=$1
  mkdir -p "$LOCPATH"
  for name in "${@:2}"; do localedef -i "$name" -f UTF-8 "$LOCPATH/$name.UTF-8"; done
}

provide_locales() {
  compile_locales "$SCRATCH/locales" "$@"
  give_to_server_user "$LOCPATH"
}

# Each argument is a line for postgresql.conf. CLUSTER_LOCALE defaults to C.
create_cluster() {
  as_server_user initdb --no-sync --auth=trust --username="$PGUSER" --encoding=UTF8 \
    --locale="${CLUSTER_LOCALE:-C}" >/dev/null
  printf '%s\n' "listen_addresses = ''" "unix_socket_directories = '$PGHOST'" "port = $PGPORT" \
    "shared_preload_libraries = 'mmrel'" "$@" | cat "$TEMP_CONFIG" - >>"$PGDATA/postgresql.conf"
}

start_server() {
  as_server_user pg_ctl start -s -t 300 -l "$SERVER_LOG" || {
    tail -n 20 "$SERVER_LOG" >&2
    die "the server did not start"
  }
}

# Prints the server's warnings about what a transaction left pinned, open or locked, if any.
server_noticed_leaks() {
  grep -E 'WARNING: .*(leak|still referenced|not closed|still active|own a lock)' "$SERVER_LOG"
}

# Prints the failed assertions in the given logs, mmrel's and the server's, and succeeds if there is
# any. A test that crashes the server on purpose would take such a crash for its own.
assertion_failed_in() { grep -raHE "Assertion \`.*' failed|\<TRAP: " "$@"; }

# Kills every process of the server at once, as a power cut would.
kill_server() {
  local postmaster pid pids
  postmaster=$(head -n1 "$PGDATA/postmaster.pid")
  # A stopped postmaster starts no more children, so the list stays complete.
  kill -STOP "$postmaster"
  mapfile -t pids < <(grep -ls "^PPid:[[:space:]]*$postmaster$" /proc/[0-9]*/status | cut -d/ -f3)
  pids+=("$postmaster")
  kill -KILL "${pids[@]}"
  for pid in "${pids[@]}"; do
    while grep -qs '^State:[[:space:]]*[^Z[:space:]]' "/proc/$pid/status"; do sleep 0.05; done
  done
  # Where nothing reaps orphans, as in many containers, the lock files would seem to be in use.
  rm -f "$PGDATA/postmaster.pid" "$PGHOST/.s.PGSQL.$PGPORT.lock"
}
