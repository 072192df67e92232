#include "mmrel/memory/machine.h"

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <fstream>
#include <optional>
#include <sstream>
#include <string_view>

namespace mmrel {
namespace {

enum class CgroupVersion : uint8_t { kOne, kTwo };

// A mounted cgroup hierarchy that may have the memory controller. `group` is mounted at `folder`.
struct CgroupMount {
  CgroupVersion version;
  std::string group;
  std::string folder;
};

bool lists_memory(const std::string& controllers) {
  return ("," + controllers + ",").find(",memory,") != std::string::npos;
}

// The list of mounts writes a space or a backslash in a path as a backslash and three octal digits.
std::string unescape_path(std::string_view escaped) {
  std::string path;
  while (!escaped.empty()) {
    auto byte = static_cast<unsigned char>(escaped.front());
    const bool is_escape = byte == '\\' && escaped.size() >= 4;
    if (is_escape) std::from_chars(escaped.data() + 1, escaped.data() + 4, byte, 8);
    path += static_cast<char>(byte);
    escaped.remove_prefix(is_escape ? 4 : 1);
  }
  return path;
}

// A line has three numbers, the group and the folder; after a dash, the type, source and options.
std::optional<CgroupMount> parse_mount(const std::string& line) {
  std::istringstream fields(line);
  std::string skipped;
  std::string group;
  std::string folder;
  fields >> skipped >> skipped >> skipped >> group >> folder;
  while (fields >> skipped && skipped != "-") continue;
  std::string type;
  std::string options;
  fields >> type >> skipped >> options;
  if (type != "cgroup2" && !(type == "cgroup" && lists_memory(options))) return std::nullopt;
  return CgroupMount{type == "cgroup" ? CgroupVersion::kOne : CgroupVersion::kTwo,
                     unescape_path(group), unescape_path(folder)};
}

// Each line of /proc/self/cgroup is "number:controllers:group". Version 2 names no controller.
std::optional<std::string> own_group(const std::string& root, CgroupVersion version) {
  std::ifstream groups(root + "/proc/self/cgroup");
  std::string number;
  std::string controllers;
  std::string group;
  while (std::getline(groups, number, ':') && std::getline(groups, controllers, ':') &&
         std::getline(groups, group)) {
    if (version == CgroupVersion::kOne ? lists_memory(controllers) : controllers.empty()) {
      return group;
    }
  }
  return std::nullopt;
}

// The path from `top` down to `group`, with a slash before each step. Nothing if there is none.
std::optional<std::string> path_down(std::string top, std::string group) {
  if (top == "/") top.clear();
  if (group == "/") group.clear();
  if (!(group + "/").starts_with(top + "/")) return std::nullopt;
  group.erase(0, top.size());
  // The path of a group outside the process's cgroup namespace starts with "/..".
  if ((group + "/").starts_with("/../")) return std::nullopt;
  return group;
}

// A missing file means no limit, and so does the word "max".
size_t read_limit(std::istream&& text) {
  size_t bytes = 0;
  return text >> bytes ? bytes : SIZE_MAX;
}

size_t limit_of_group(const std::string& folder, CgroupVersion version) {
  if (version == CgroupVersion::kTwo) {
    // Past memory.high a group is not killed, but slowed to a crawl.
    return std::min(read_limit(std::ifstream(folder + "/memory.max")),
                    read_limit(std::ifstream(folder + "/memory.high")));
  }
  // memory.stat includes the limits of ancestors that a container cannot see.
  std::ifstream statistics(folder + "/memory.stat");
  for (std::string word; statistics >> word && word != "hierarchical_memory_limit";) continue;
  return std::min(read_limit(std::ifstream(folder + "/memory.limit_in_bytes")),
                  read_limit(std::move(statistics)));
}

size_t limit_under(const std::string& root, const CgroupMount& mount) {
  const std::optional<std::string> group = own_group(root, mount.version);
  const std::optional<std::string> below = group ? path_down(mount.group, *group) : std::nullopt;
  if (!below) return SIZE_MAX;
  const std::string top = root + mount.folder;
  size_t lowest = limit_of_group(top, mount.version);
  for (std::string path = *below; !path.empty(); path.erase(path.rfind('/'))) {
    lowest = std::min(lowest, limit_of_group(top + path, mount.version));
  }
  return lowest;
}

}  // namespace

size_t machine_memory() {
  return static_cast<size_t>(sysconf(_SC_PHYS_PAGES)) * static_cast<size_t>(sysconf(_SC_PAGESIZE));
}

size_t container_memory(const std::string& root) {
  size_t lowest = SIZE_MAX;
  std::ifstream mounts(root + "/proc/self/mountinfo");
  for (std::string line; std::getline(mounts, line);) {
    if (const std::optional<CgroupMount> mount = parse_mount(line)) {
      lowest = std::min(lowest, limit_under(root, *mount));
    }
  }
  return lowest;
}

}  // namespace mmrel
