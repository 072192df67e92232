#include "mmrel/memory/machine.h"

#include <filesystem>
#include <fstream>

#include "support.h"

namespace mmrel::test {
namespace {

// The kernel's files, in a temporary folder.
class ContainerTest : public ::testing::Test {
 protected:
  static constexpr const char* kUnlimitedInVersionOne = "9223372036854771712\n";

  ContainerTest() { EXPECT_NE(mkdtemp(root_.data()), nullptr); }
  ~ContainerTest() override { std::filesystem::remove_all(root_); }

  void write(const std::string& path, const std::string& text) const {
    std::filesystem::create_directories(std::filesystem::path(root_ + path).parent_path());
    std::ofstream(root_ + path, std::ios::trunc) << text;
  }

  void describe_process(const std::string& groups, const std::string& mounts) const {
    write("/proc/self/cgroup", groups);
    write("/proc/self/mountinfo", "21 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n" + mounts);
  }

  size_t limit() const { return container_memory(root_); }

  std::string root_ = std::filesystem::temp_directory_path() / "mmrel-cgroups-XXXXXX";
};

TEST_F(ContainerTest, NoFilesMeanNoLimit) { EXPECT_EQ(limit(), SIZE_MAX); }

TEST_F(ContainerTest, VersionTwoInANamespace) {
  describe_process("0::/\n", "30 21 0:26 / /sys/fs/cgroup ro - cgroup2 cgroup rw,nsdelegate\n");
  write("/sys/fs/cgroup/memory.max", "max\n");
  EXPECT_EQ(limit(), SIZE_MAX);
  write("/sys/fs/cgroup/memory.max", "8589934592\n");
  write("/sys/fs/cgroup/memory.high", "max\n");
  EXPECT_EQ(limit(), size_t{8} << 30);
  write("/sys/fs/cgroup/memory.high", "4096\n");
  EXPECT_EQ(limit(), 4096U);
}

TEST_F(ContainerTest, TheLowestOfTheGroupAndItsAncestorsCounts) {
  describe_process("0::/pods/a:1/db\n",
                   "30 21 0:26 / /cg rw shared:4 master:2 - cgroup2 none rw\n");
  write("/cg/pods/memory.max", "3000\n");
  write("/cg/pods/a:1/memory.max", "max\n");
  write("/cg/pods/a:1/db/memory.max", "5000\n");
  write("/cg/pods/b/memory.max", "10\n");
  write("/cg/pods/a:1/db/child/memory.max", "10\n");
  write("/memory.max", "10\n");
  EXPECT_EQ(limit(), 3000U);
  write("/cg/pods/a:1/db/memory.max", "2000\n");
  EXPECT_EQ(limit(), 2000U);
}

TEST_F(ContainerTest, VersionOneBesideAnEmptyVersionTwo) {
  describe_process("5:cpu:/other\n4:blkio,memory:/jobs/db\n1:name=systemd:/other\n0::/\n",
                   "31 21 0:27 / /cg/cpu rw - cgroup cgroup rw,cpu\n"
                   "32 21 0:28 / /cg/memory rw - cgroup cgroup rw,blkio,memory\n"
                   "33 21 0:29 / /cg/unified rw - cgroup2 cgroup2 rw\n");
  write("/cg/cpu/jobs/db/memory.limit_in_bytes", "10\n");
  write("/cg/memory/other/memory.limit_in_bytes", "10\n");
  write("/cg/memory/memory.limit_in_bytes", kUnlimitedInVersionOne);
  write("/cg/memory/jobs/db/memory.limit_in_bytes", kUnlimitedInVersionOne);
  EXPECT_GT(limit(), machine_memory());
  write("/cg/memory/jobs/memory.limit_in_bytes", "7000\n");
  EXPECT_EQ(limit(), 7000U);
}

TEST_F(ContainerTest, VersionOneWithOnlyTheContainersGroupMounted) {
  describe_process("4:memory:/docker/abc\n",
                   "32 21 0:28 /docker/abc /cg/memory ro - cgroup cgroup rw,memory\n");
  write("/cg/memory/memory.limit_in_bytes", "9000\n");
  EXPECT_EQ(limit(), 9000U);
  write("/cg/memory/memory.stat",
        "cache 1\nhierarchical_memory_limit 6000\nhierarchical_memsw_limit 2\n");
  EXPECT_EQ(limit(), 6000U);
}

TEST_F(ContainerTest, MountsOfOtherGroupsDoNotCount) {
  write("/cg/memory.max", "10\n");
  describe_process("0::/docker/abcd\n", "30 21 0:26 /docker/abc /cg ro - cgroup2 none rw\n");
  EXPECT_EQ(limit(), SIZE_MAX);
  describe_process("0::/../neighbour\n", "30 21 0:26 / /cg ro - cgroup2 none rw\n");
  EXPECT_EQ(limit(), SIZE_MAX);
}

TEST_F(ContainerTest, PathsOfMountsAreEscaped) {
  describe_process("0::/a\\x2db/db\n",
                   "30 21 0:26 /a\\134x2db /my\\040groups rw - cgroup2 none rw\n");
  write("/my groups/db/memory.max", "1234\n");
  EXPECT_EQ(limit(), 1234U);
}

TEST_F(ContainerTest, RubbishMeansNoLimit) {
  describe_process("nonsense\n0::/\n", "\n- -\n30 21 0:26 / /cg\\ rw - cgroup2\n1 2 3\n");
  EXPECT_EQ(limit(), SIZE_MAX);
  describe_process("0::/\n", "30 21 0:26 / /cg ro - cgroup2 none rw\n");
  for (const char* text : {"", "\n", "much\n", "99999999999999999999999\n"}) {
    write("/cg/memory.max", text);
    EXPECT_EQ(limit(), SIZE_MAX) << text;
  }
}

}  // namespace
}  // namespace mmrel::test
