# shellcheck shell=bash
# Finds out what is missing by probing for it, and installs Debian's package for it.

missing_packages=()

need_command() { command -v "$1" >/dev/null || missing_packages+=("$2"); }

# CXX may have several words, as in "ccache g++".
read -ra cxx <<<"${CXX:-g++}"

has_header() {
  echo "#if !__has_include(<$1>)"$'\n#error\n#endif' | "${cxx[@]}" -xc++ -E - &>/dev/null
}

need_header() { has_header "$1" || missing_packages+=("$2"); }

need_perl_module() { perl "-M$1" -e1 &>/dev/null || missing_packages+=("$2"); }

# Debian's packages are for its own interpreter, which may not be the first on PATH.
PYTHON=/usr/bin/python3
need_python_module() { "$PYTHON" -c "import $1" &>/dev/null || missing_packages+=("$2"); }

need_compiler() {
  need_command make make
  need_command "${cxx[0]}" g++
  need_header boost/container/vector.hpp libboost-dev
}

need_googletest() {
  need_header gtest/gtest.h libgtest-dev
  need_header gmock/gmock.h libgmock-dev
}

need_study_libraries() {
  need_header benchmark/benchmark.h libbenchmark-dev
  need_header absl/container/btree_map.h libabsl-dev
  need_header boost/container/flat_map.hpp libboost-dev
  need_command pkg-config pkg-config
}

# Debian's tarantool enables no instance, so installing it starts no server.
need_context_peers() {
  need_command tarantool tarantool
  need_header sqlite3.h libsqlite3-dev
}

need_fuzzer() {
  local compiler=${FUZZ_CXX:-clang++}
  need_command "$compiler" clang
  compgen -G "$("$compiler" -print-runtime-dir 2>/dev/null)/libclang_rt.fuzzer*" >/dev/null ||
    missing_packages+=(libclang-rt-dev)
}

need_linters() {
  need_command clang-format clang-format
  need_command clang-tidy clang-tidy
  need_command shellcheck shellcheck
  need_command perlcritic libperl-critic-perl
  need_command luacheck lua-check
  need_python_module flake8 python3-flake8
}

need_locales() { [[ -f /usr/share/i18n/locales/en_US ]] || missing_packages+=(locales); }

need_prove() {
  need_command prove perl
  need_perl_module IPC::Run libipc-run-perl
}

need_packaging_tools() {
  need_command git git
  need_command unzip unzip
  need_command dpkg-shlibdeps dpkg-dev
}

# Tests that find these missing leave them out.
need_replication_tools() {
  need_command pgbackrest pgbackrest
  [[ -f $("$PG_CONFIG" --pkglibdir)/wal2json.so ]] ||
    missing_packages+=("postgresql-$(make_variable MAJORVERSION)-wal2json")
}

# The tests leave these out too. Debian may start a service for PgBouncer, which they do not use.
need_clients() {
  local module
  for module in django sqlalchemy psycopg psycopg2; do
    need_python_module "$module" "python3-$module"
  done
  need_command /usr/sbin/pgbouncer pgbouncer
  need_command npm npm
  local major
  major=$(make_variable MAJORVERSION)
  [[ -f $("$PG_CONFIG" --sharedir)/extension/postgis.control ]] ||
    missing_packages+=("postgresql-$major-postgis-3" "postgresql-$major-postgis-3-scripts")
  [[ -f $("$PG_CONFIG" --sharedir)/extension/pg_repack.control ]] ||
    missing_packages+=("postgresql-$major-repack")
}

# node-postgres, pg-boss and ESLint, beside the programs that need them.
install_node_packages() {
  ! npm ls --prefix test/clients &>/dev/null || return 0
  npm install --prefix test/clients --no-package-lock --ignore-scripts --no-audit --no-fund
}

need_postgres() {
  local version
  if ! version=$("$PG_CONFIG" --version 2>/dev/null); then
    [[ $PG_CONFIG == pg_config ]] || die "PG_CONFIG=$PG_CONFIG does not run"
    missing_packages+=(postgresql postgresql-server-dev-all libpq-dev)
    return
  fi
  version=${version#PostgreSQL }
  version=${version%%[!0-9]*}
  ((version >= 15)) || die "mmrel needs PostgreSQL 15 or later, and $PG_CONFIG belongs to $version"
  [[ -x $("$PG_CONFIG" --bindir)/initdb ]] || missing_packages+=("postgresql-$version")
  [[ -f $("$PG_CONFIG" --pgxs) && -f $("$PG_CONFIG" --includedir-server)/postgres.h ]] ||
    missing_packages+=("postgresql-server-dev-$version")
  [[ -f $("$PG_CONFIG" --includedir)/libpq-fe.h ]] || missing_packages+=(libpq-dev)
}

install_missing_packages() {
  ((${#missing_packages[@]} > 0)) || return 0
  local advice="as root, run: apt-get install ${missing_packages[*]}" as_root=()
  command -v apt-get >/dev/null ||
    die "there is no apt-get here; install your system's equivalents of: ${missing_packages[*]}"
  if ((EUID != 0)); then
    command -v sudo >/dev/null || die "packages are missing and there is no sudo; $advice"
    as_root=(sudo)
  fi
  say "installing ${missing_packages[*]}"
  # One unreachable source fails the update, though the others may well have the packages.
  "${as_root[@]}" apt-get update -qq || true
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing_packages[@]}" ||
    die "could not install the missing packages; $advice"
  missing_packages=()
  hash -r
}

# Each script installs what it needs, but apt cannot run twice at once. So this runs before scripts
# are started side by side.
install_all_test_packages() {
  need_compiler
  need_googletest
  need_study_libraries
  need_fuzzer
  need_linters
  need_postgres
  need_locales
  need_prove
  install_missing_packages
  # These ask the server for its version and folders.
  need_replication_tools
  need_clients
  install_missing_packages
  install_node_packages
}
