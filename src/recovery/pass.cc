#include "mmrel/recovery/pass.h"

#include "mmrel/log/replay.h"
#include "mmrel/pg/settings.h"
#include "mmrel/pg/test_points.h"
#include "mmrel/recovery/compaction.h"
#include "mmrel/recovery/file_log.h"
#include "mmrel/recovery/load.h"
#include "mmrel/recovery/outcomes.h"
#include "mmrel/recovery/run_writer.h"
#include "mmrel/recovery/wal.h"

namespace mmrel {
namespace {

// Old images stay until the pass ends, so one pass replaces only this share of them.
constexpr size_t kImageSharePerPass = 4;
constexpr size_t kMinImageBytesPerPass = size_t{128} * 1024;

Seconds age_limit() {
  return seconds_now() - static_cast<Seconds>(settings().checkpoint_age_seconds);
}

RootPage next_root(RootPage root, Xid horizon) {
  root.head.version = kFormatVersion;
  root.head.generation++;
  root.horizon = horizon;
  return root;
}

// One pass. It needs a memory context of its own.
class Pass {
 public:
  Pass(const TableFile& file, StoredTable& table, Xid horizon, std::optional<size_t> compact_from)
      : file_(file),
        table_(table),
        compact_from_(compact_from),
        memory_(memory_in(CurrentMemoryContext)),
        log_end_(end_of_log(table)),
        reader_(file),
        root_(next_root(reader_.root(), horizon)),
        directory_(memory_),
        replaced_(memory_),
        outcomes_(horizon),
        pages_(file, table, root_.head, memory_),
        bins_(pages_, PageKind::kBin),
        images_(pages_, PageKind::kImage),
        scratch_account_(table.account.arena()),
        scratch_(scratch_account_),
        stored_(memory_),
        image_(memory_) {}

  bool run(Checkpoints checkpoints) {
    bool switched = false;
    on_failure(
        [&] {
          switched = write(checkpoints);
          if (switched) switch_directory();
        },
        [&] {
          pages_.give_back_after_error();
          scratch_.~Segment();
        });
    pages_.give_back();
    return switched;
  }

 private:
  // Writes everything but the root. False if nothing has changed, or the table is being dropped.
  bool write(Checkpoints checkpoints) {
    reader_.read_directory(directory_, replaced_);
    const Seconds since = table_.backlog.log_since;
    if (!sort()) return false;
    reach(TestPoint::kLogSorted);
    used_before_ = directory_.bytes_by_page(reader_.page_count());
    directory_.add_sorted(*sorter_, since);
    if (compact_from_) drop_vacant_entries(file_, table_, root_.sorted_sequence, directory_);
    for (const KeyShape& shape : directory_.key_sets()) {
      if (scratch_.declare_key_set(shape) == nullptr) fail_out_of_memory(NameStr(file_.table_name));
    }

    const CheckpointRules rules = {static_cast<uint64_t>(settings().checkpoint_updates),
                                   age_limit(), checkpoints == Checkpoints::kAll};
    const CheckpointPolicy policy(directory_, rules, reader_.page_count(), kBodyRoom);
    image_budget_ =
        std::max(table_.backlog.image_bytes / kImageSharePerPass, kMinImageBytesPerPass);
    for (size_t partition = 0; partition < directory_.size(); partition++) {
      if (table_.is_being_dropped) return false;
      store(partition, policy);
    }
    table_.backlog.has_checkpoints_left = has_checkpoints_left_;
    if (sorter_->log_bytes() == 0 && std::ranges::none_of(causes_, std::identity()) &&
        reader_.root().head.version == kFormatVersion && !compact_from_) {
      table_.backlog.oldest_bin = 0;
      return false;
    }
    bins_.flush();
    images_.flush();
    if (compact_from_) {
      const size_t most = 2 * table_.backlog.pass_limit() / BLCKSZ;
      move_pages_down(reader_, pages_, *compact_from_, most, directory_);
    }
    write_directory();
    return true;
  }

  void write_directory() {
    root_.directory = PageNumber::kNone;
    if (directory_.size() > 0 || !directory_.key_sets().empty()) {
      stored_.clear();
      directory_.encode(stored_);
      root_.directory = pages_.write_chain(PageKind::kDirectory, {stored_.data(), stored_.size()});
    }
    reach(TestPoint::kDirectoryWritten);
  }

  // The page at which the sort stops in each strand stays in the log, because it may be the tail.
  // False if the table is being dropped.
  bool sort() {
    Sorter& sorter = sorter_.emplace(root_.sorted_sequence, directory_.size(), outcomes_, memory_);
    const size_t limit = table_.backlog.pass_limit();
    FileLog log(reader_, all_ending_at(log_end_));
    bool is_dropped = false;
    log.sort(sorter, [&](const Batch& batch) {
      is_dropped = table_.is_being_dropped;
      return !is_dropped &&
             (sorter.bin_bytes() < limit || batch.head.sequence < table_.loading.unsorted_end);
    });
    if (is_dropped) return false;
    for (size_t strand = 0; strand < kMaxStrands; strand++)
      root_.strands[strand] = log.current_page(strand);
    replaced_.insert(replaced_.end(), log.passed_pages().begin(), log.passed_pages().end());
    root_.sorted_sequence = sorter.next_sequence();
    table_.backlog.blocker = sorter.blocker().value_or(InvalidTransactionId);
    return true;
  }

  void store(size_t partition, const CheckpointPolicy& policy) {
    DirectoryEntry& entry = directory_[partition];
    const Sorter::Sorted* sorted = sorter_->find(partition);
    const Bytes bin = sorted != nullptr ? sorted->bin.bytes() : Bytes();
    const std::optional<CheckpointCause> cause = sorted != nullptr && sorted->ends_in_piece
                                                     ? std::nullopt
                                                     : policy.cause_for(entry, bin.size());

    // A partition's first image replaces none, so it does not count against the budget.
    const bool affordable = image_budget_ > 0 || entry.image_bytes == 0;
    if (cause && !affordable) has_checkpoints_left_ = true;
    if (cause && affordable && checkpoint(entry, bin)) {
      causes_[static_cast<size_t>(*cause)]++;
    } else {
      bins_.add(bin, entry.extents);
    }
  }

  // The new image comes from the old one and the bin, never from the table's rows, which may hold
  // changes that have not committed. False if the bin ends in the middle of a record.
  bool checkpoint(DirectoryEntry& entry, Bytes bin) {
    Replay replay(scratch_, Urgency::kEssential, memory_);
    reader_.replay(replay, {}, {entry.extents.data(), entry.extents.size()}, bin, stored_);
    Partition* partition = scratch_.find({});
    if (partition == nullptr || partition->frame() == nullptr) {
      file_.fail(reader_.root().directory, "A partition was never opened.");
    }

    const bool is_complete = !replay.is_inside_record();
    if (is_complete) {
      image_.clear();
      write_image(*partition, image_, memory_);
      image_budget_ -= std::min(image_budget_, entry.image_bytes);
      entry.set_image(image_.bytes().size(), partition->used_count());
      images_.add(image_.bytes(), entry.extents);
    }
    partition->close(PartitionGuard(*partition));
    return is_complete;
  }

  // With adopted records, a page can belong to the log and to the directory at once. It is replaced
  // when it has left both.
  void list_replaced_pages() {
    const Vector<uint32_t> used = directory_.bytes_by_page(file_.page_count());
    for (const PageNumber page : replaced_) used_before_[static_cast<size_t>(page)] = 1;
    replaced_.clear();
    for (size_t number = 0; number < used_before_.size(); number++) {
      const auto page = static_cast<PageNumber>(number);
      if (used_before_[number] > 0 && used[number] == 0 &&
          std::ranges::count(root_.strands, page) == 0) {
        replaced_.push_back(page);
      }
    }
  }

  // Writes the new root. The load plans of absent partitions must change with it, under the load
  // gate.
  void switch_directory() {
    list_replaced_pages();
    if (file_.permanent && table_.is_visible_to_all && sorter_->log_bytes() > 0) {
      log_notice(NoticeKind::kSorted, file_.locator, root_.horizon);
    }
    LoadState& loading = table_.loading;
    loading.load_gate.hold([&] {
      const Buffer buffer = file_.lock_page(PageNumber::kRoot);
      keep_new_strands(file_.root_in(buffer));
      if (loading.load_plans != nullptr) {
        LoadPlans* load_plans = LoadPlans::create(table_.account, directory_, nullptr);
        if (load_plans == nullptr) fail_out_of_memory(NameStr(file_.table_name));
        table_.account.release(std::exchange(loading.load_plans, load_plans));
      }
      write_pages(file_, {{buffer, PageState::kWritten, 0, bytes_of(root_)}});
      pages_.keep();
      loading.unsorted_end = 0;
      UnlockReleaseBuffer(buffer);
    });
    reach(TestPoint::kDirectorySwitched);
    publish();
  }

  // Writers may have begun strands since the pass read the root.
  void keep_new_strands(const RootPage& current) {
    root_.strand_count = current.strand_count;
    for (size_t strand = 0; strand < current.strand_count; strand++) {
      if (root_.strands[strand] == PageNumber::kNone)
        root_.strands[strand] = current.strands[strand];
    }
  }

  void publish() {
    table_.space.lock.acquire();
    table_.space.root = root_.head;
    table_.space.lock.release();
    free_pages(table_, {replaced_.data(), replaced_.size()});

    Backlog& backlog = table_.backlog;
    backlog.describe(directory_);
    backlog.log_bytes -= sorter_->log_bytes();
    backlog.turnover += sorter_->turnover();
    backlog.log_since = seconds_now();
    for (size_t cause = 0; cause < kCheckpointCauses; cause++)
      backlog.checkpoints[cause] += causes_[cause];
  }

  const TableFile& file_;
  StoredTable& table_;
  std::optional<size_t> compact_from_;
  LocalMemory memory_;
  uint64_t log_end_;  // taken before the root is read
  FileReader reader_;

  RootPage root_;
  Directory directory_;
  Vector<uint32_t> used_before_{memory_};
  Vector<PageNumber> replaced_;
  ServerOutcomes outcomes_;
  std::optional<Sorter> sorter_;

  PassPages pages_;
  RunWriter bins_;
  RunWriter images_;
  Account scratch_account_;
  Segment scratch_;
  Vector<std::byte> stored_;
  Bin image_;

  uint64_t image_budget_ = 0;
  bool has_checkpoints_left_ = false;
  uint64_t causes_[kCheckpointCauses] = {};
};

// Calls visit(head) for each transactional batch of the unsorted log, and returns the end of the
// log up to which it has read. The caller holds the sort gate.
template <typename Visit>
uint64_t for_each_transactional_batch(const TableFile& file, const StoredTable& table,
                                      Visit visit) {
  const uint64_t end = end_of_log(table);
  FileReader reader(file);
  FileLog(reader, all_ending_at(end)).for_each_batch([&](const Batch& batch) {
    if (batch.head.kind == BatchKind::kTransactional) visit(batch.head);
    return Fault{};
  });
  return end;
}

// The oldest xid in the unsorted log, or `horizon` if that is older.
Xid oldest_xid_in_log(const TableFile& file, const StoredTable& table, Xid horizon) {
  for_each_transactional_batch(file, table, [&](const BatchHead& head) {
    if (precedes(head.xid, horizon)) horizon = head.xid;
  });
  return horizon;
}

bool make_pass(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints,
               std::optional<size_t> compact_from) {
  assert(table.sort_gate.is_held());
  open_file(file, table);
  if (end_of_log(table) == 0) return false;
  // This pass drops the log records that the load plans hold, so it has to sort all of them.
  const LoadState& loading = table.loading;
  if (loading.unsorted_end != 0 && precedes(horizon, loading.unsorted_horizon))
    horizon = loading.unsorted_horizon;

  bool switched = false;
  in_new_context("mmrel pass",
                 [&] { switched = Pass(file, table, horizon, compact_from).run(checkpoints); });
  return switched;
}

}  // namespace

bool run_pass(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints) {
  return make_pass(file, table, horizon, checkpoints, std::nullopt);
}

void run_compacting_pass(const TableFile& file, StoredTable& table, Xid horizon, size_t first) {
  make_pass(file, table, horizon, Checkpoints::kDue, first);
}

bool is_pass_due(const StoredTable& table) {
  const Backlog& backlog = table.backlog;
  const size_t unsorted = backlog.log_bytes;
  const Seconds oldest_bin = backlog.oldest_bin;
  return unsorted >= backlog.worth_sorting() || backlog.has_checkpoints_left ||
         (unsorted > 0 && backlog.log_since <= age_limit()) ||
         (oldest_bin != 0 && oldest_bin <= age_limit());
}

uint64_t first_unfinished_batch(const TableFile& file, StoredTable& table) {
  std::optional<uint64_t> first;
  table.sort_gate.hold([&] {
    const uint64_t end = for_each_transactional_batch(file, table, [&](const BatchHead& head) {
      if (!first && TransactionIdIsInProgress(head.xid)) first = uint64_t{head.sequence};
    });
    first = first.value_or(end);
  });
  return *first;
}

// The gate is released between passes, so that the table can open meanwhile. The horizon ends the
// loop even while others go on writing.
Xid sort_log(const TableFile& file, StoredTable& table, Xid horizon, Checkpoints checkpoints) {
  for (bool more = true; more;) {
    table.sort_gate.hold([&] {
      more = run_pass(file, table, horizon, checkpoints);
      if (!more) horizon = oldest_xid_in_log(file, table, horizon);
    });
  }
  return horizon;
}

}  // namespace mmrel
