# shellcheck shell=bash
# The files that the linters and the formatter look at.

files_under() { find "$@" -name node_modules -prune -o -type f -print | sort; }

cxx_files() { files_under src include test bench mk | grep -E '\.(cc|h)$'; }
shell_files() { files_under scripts .ci; }
perl_files() { files_under test bench | grep '\.p[lm]$'; }
lua_files() { files_under bench | grep '\.lua$'; }
python_files() { files_under test | grep '\.py$'; }
