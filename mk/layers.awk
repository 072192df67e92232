# Checks the rules of docs/architecture.md#layers. The build runs it on every file under include/ and
# src/, and fails if it has a complaint.

BEGIN {
  # From the bottom up. A file includes only headers of its own layer and of lower ones.
  count = split("memory storage index log kernel pg shims/internals recovery table txn access " \
                "query short shims/statements replication worker admin", layers, " ")
  for (rank = 1; rank <= count; rank++) rank_of[layers[rank]] = rank
  # hooks.cc and module.cc
  rank_of["."] = count + 1
}

# The layer of a path that starts after src/ or include/mmrel/.
function layer_of(path,    parts, depth) {
  depth = split(path, parts, "/")
  if (depth == 1) return "."
  return parts[1] == "shims" ? parts[1] "/" parts[2] : parts[1]
}

function complain(problem) {
  print FILENAME ":" FNR ": " problem > "/dev/stderr"
  status = 1
}

FNR == 1 {
  path = FILENAME
  sub(/^(src|include\/mmrel)\//, "", path)
  layer = layer_of(path)
  if (!(layer in rank_of)) complain("the folder " layer " is in no layer; add it to mk/layers.awk")
}

{ sub(/\/\/.*/, "") }

# The next two rules see only quoted names. A header of the server compiles only after postgres.h.
/^#include <(mmrel\/|postgres\.h)/ { complain("include mmrel's and the server's headers in quotes") }

/^#include "mmrel\// {
  header = $2
  gsub(/^"mmrel\/|"$/, "", header)
  if (layer in rank_of && layer_of(header) in rank_of && rank_of[layer_of(header)] > rank_of[layer]) {
    complain(layer " includes " header ", which is in a higher layer")
  }
  next
}

/^#include "/ && layer in rank_of && rank_of[layer] < rank_of["pg"] {
  complain("the engine includes a header of the server")
}

/[A-Za-z]_hook([^A-Za-z_]|$)|Register(Sub)?XactCallback|CacheRegister/ && !/intrusive/ &&
    path != "hooks.cc" {
  complain("only src/hooks.cc may use a hook of the server")
}

/PG_VERSION_NUM/ && path !~ /^(pg\/version|shims\/)/ {
  complain("only pg/versions.h, pg/version_callbacks.h and shims/ may test the server's version")
}

END { exit status }
