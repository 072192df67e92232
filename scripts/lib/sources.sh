# shellcheck shell=bash
# The files that the linters and the formatter look at.

cxx_files() { find src include test bench mk -name '*.cc' -o -name '*.h' | sort; }
shell_files() { find scripts .ci -type f | sort; }
perl_files() { find test bench -name '*.pl' -o -name '*.pm' | sort; }
lua_files() { find bench -name '*.lua' | sort; }
