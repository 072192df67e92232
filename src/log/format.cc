#include "mmrel/log/format.h"

namespace mmrel {

RootPage empty_root(uint64_t file_id) {
  RootPage root = {};
  root.head = {kFileMagic, kFormatVersion, PageKind::kRoot, 0, file_id, 0, PageNumber::kNone};
  root.directory = PageNumber::kNone;
  root.strand_count = 1;
  std::fill_n(root.strands, kMaxStrands, PageNumber::kNone);
  return root;
}

const char* check_page(const PageHead& head, PageKind kind, const PageHead& root) {
  if (head.magic != kFileMagic) return "The page is not an mmrel page.";
  if (!is_known_version(head.version)) return "The page has an unknown format version.";
  if (head.file_id != root.file_id) return "The page belongs to another file.";
  if (head.kind != kind) return "The page is of the wrong kind.";
  if (kind == PageKind::kDirectory && head.generation != root.generation) {
    return "The directory page is of another generation than the root page.";
  }
  return nullptr;
}

const char* check_root(const RootPage& root) {
  if (const char* fault = check_page(root.head, PageKind::kRoot, root.head)) return fault;
  const size_t most = root.head.version >= kFirstVersionWithStrands ? kMaxStrands : 1;
  const bool is_possible = root.strand_count >= 1 && root.strand_count <= most;
  return is_possible ? nullptr : "The root page gives the log an impossible number of strands.";
}

}  // namespace mmrel
