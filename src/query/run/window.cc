// The window node. It keeps the sorted rows in a spool from when it has to look ahead to them until
// no function looks back to them, and notes where partitions and groups of peers start.
#include "mmrel/query/run/node.h"
#include "mmrel/query/run/window_function.h"

namespace mmrel {
namespace {

// The rows at which something starts, as a bit for each row that has not been given yet.
class Starts {
 public:
  explicit Starts(MemoryContext context) : words_(memory_in(context)) {}

  void add(int64_t first, Selection rows, size_t count) {
    words_.resize((first - base_ + count) / 64 + 1);
    for (const size_t row : rows)
      words_[(first - base_ + row) / 64] |= Word{1} << (first + row) % 64;
    if (!rows.empty()) last_ = std::max(last_, first + rows.back());
  }
  bool has(int64_t row) const { return (words_[(row - base_) / 64] >> row % 64 & 1) != 0; }
  bool has_from(int64_t row) const { return last_ >= row; }

  // The first start from this row on, which has_from must have promised. The rows must not fall.
  int64_t first_from(int64_t row) {
    for (found_ = std::max(found_, row); !has(found_);) found_++;
    return found_;
  }

  void release_before(int64_t row) {
    const int64_t words = (row - base_) / 64;
    if (2 * static_cast<size_t>(words) < words_.size()) return;
    words_.erase(words_.begin(), words_.begin() + words);
    base_ += 64 * words;
  }

  void clear() {
    words_.clear();
    base_ = found_ = 0;
    last_ = -1;
  }

 private:
  Vector<Word> words_;
  int64_t base_ = 0;
  int64_t last_ = -1;
  int64_t found_ = 0;
};

class WindowNode final : public QueryNode {
 public:
  WindowNode(CustomScanState& state, int flags)
      : QueryNode(state),
        spec_(spec_of<WindowSpec>(plan())),
        input_(state, evaluator_, 0, flags),
        partition_changes_(context()),
        peer_changes_(context()),
        partitions_(context()),
        peers_(context()),
        functions_(memory_in(context())),
        run_filter_(evaluator_),
        result_memory_(memory_in(context())) {
    for (const InputKey& key : input_.keys_for(spec_.partition))
      partition_changes_.add(key.column.attribute, *key.type);
    for (const InputKey& key : input_.keys_for(spec_.order))
      peer_changes_.add(key.column.attribute, *key.type);
    run_filter_.add(spec_.run_conditions, kRemovedByQual);

    Vector<TypedAttribute> kept = input_.columns_among(result_attributes());
    for (const FuncExpr* call : Members<FuncExpr*>(spec_.calls)) {
      auto* filter =
          static_cast<Expr*>(list_nth(spec_.filters, static_cast<int>(functions_.size())));
      functions_.push_back({&WindowFunction::create(*call, filter, evaluator_, input_, kept), {}});
      note_needs_of(*functions_.back().function);
    }
    auto& layout =
        *make_in<RecordLayout>(context(), input_.rows(), kept, Retention::kPointers, context());
    spool_ = make_in<Spool>(context(), layout, size_t{1024} * work_mem, context());
    reader_.emplace(layout, rows_);
    for (size_t at = 0; at < functions_.size(); at++) {
      functions_[at].function->attach(layout, *spool_);
      rows_.define_computed(input_.end() + at);
    }
    batch_.frame_slides = !has_option(FRAMEOPTION_START_UNBOUNDED_PRECEDING);
    forget_rows();
  }

  void rescan() override {
    QueryNode::rescan();
    input_.propagate_parameters();
    input_.restart();
    forget_rows();
  }

  void end() override { forget_rows(); }

  void expect_whole_read() override {
    QueryNode::expect_whole_read();
    if (!can_stop_early()) input_.expect_whole_read();
  }

 private:
  struct Function {
    WindowFunction* function;
    LazyColumn result;
  };

  void explain_method(const Explainer& explainer) const override {
    explainer.expressions("Partition Key", spec_.partition.expressions);
    explainer.expressions("Order Key", spec_.order.expressions);
    explainer.conditions("Run Condition", spec_.run_conditions);
  }

  void explain_work(const Explainer& explainer) const override {
    explainer.memory("Memory Usage", spool_->most_bytes());
    explainer.memory("Disk Usage", spool_->bytes_spilled());
  }

  bool has_option(int options) const { return (spec_.frame_options & options) != 0; }
  bool can_stop_early() const {
    return spec_.run_conditions != NIL && spec_.partition.expressions == NIL;
  }

  void note_needs_of(const WindowFunction& function) {
    lookahead_.rows = std::max(lookahead_.rows, function.lookahead().rows);
    lookahead_.has_peers |= function.lookahead().has_peers;
    uses_peers_ |= function.uses_peers();
    if (!function.uses_frame()) return;
    uses_frames_ = true;
    lookahead_.rows = std::max<int64_t>(
        {lookahead_.rows, spec_.start_offset, spec_.end_offset,
         has_option(FRAMEOPTION_END_UNBOUNDED_FOLLOWING) ? Lookahead::kWholePartition : 0});
    if (has_option(FRAMEOPTION_ROWS)) return;
    uses_peers_ |= has_option(FRAMEOPTION_START_CURRENT_ROW | FRAMEOPTION_END_CURRENT_ROW);
    lookahead_.has_peers |= has_option(FRAMEOPTION_END_CURRENT_ROW);
  }

  void forget_rows() {
    spool_->clear();
    partitions_.clear();
    peers_.clear();
    partition_changes_.restart();
    peer_changes_.restart();
    for (const Function& each : functions_) each.function->restart();
    batch_.first = 0;
    batch_.count = 0;
    oldest_needed_ = 0;
    has_stopped_ = false;
  }

  // The start of a partition counts as one of peers too.
  bool read_input() {
    if (!input_.next()) return false;
    Rows& batch = input_.rows();
    BatchRow storage[kBatchSize];
    if (uses_peers_) peers_.add(spool_->end(), peer_changes_.find(batch, storage), batch.size());
    const Selection starts = partition_changes_.find(batch, storage);
    partitions_.add(spool_->end(), starts, batch.size());
    peers_.add(spool_->end(), starts, batch.size());
    spool_->append(batch);
    return true;
  }

  // Reads on until it is known what the functions need of the rows after `end`.
  void look_beyond(int64_t end) {
    while (!partitions_.has_from(end) &&
           (spool_->end() < end + lookahead_.rows ||
            (lookahead_.has_peers && !peers_.has_from(end))) &&
           read_input()) {
    }
  }

  void locate_rows() {
    const int64_t end = batch_.first + static_cast<int64_t>(batch_.count);
    for (size_t at = 0; at < batch_.count; at++) {
      const int64_t row = batch_.first + static_cast<int64_t>(at);
      batch_.partition_start[at] = partition_start_ = partitions_.has(row) ? row : partition_start_;
      batch_.peer_start[at] = peer_start_ = peers_.has(row) ? row : peer_start_;
    }
    int64_t partition_end = partitions_.has_from(end) ? partitions_.first_from(end) : spool_->end();
    int64_t peer_end = peers_.has_from(end) ? peers_.first_from(end) : spool_->end();
    for (size_t at = batch_.count; at-- > 0;) {
      const int64_t row = batch_.first + static_cast<int64_t>(at);
      batch_.partition_end[at] =
          std::exchange(partition_end, batch_.partition_start[at] == row ? row : partition_end);
      batch_.peer_end[at] = std::exchange(peer_end, batch_.peer_start[at] == row ? row : peer_end);
    }
  }

  // An empty frame starts where it ends.
  void locate_frames() {
    const bool by_rows = has_option(FRAMEOPTION_ROWS);
    const bool to_partition_end = has_option(FRAMEOPTION_END_UNBOUNDED_FOLLOWING);
    for (size_t at = 0; at < batch_.count; at++) {
      const int64_t row = batch_.first + static_cast<int64_t>(at);
      const int64_t least = batch_.partition_start[at];
      const int64_t greatest = batch_.partition_end[at];
      const int64_t start = by_rows ? row + spec_.start_offset : batch_.peer_start[at];
      const int64_t end = by_rows ? row + spec_.end_offset + 1 : batch_.peer_end[at];
      batch_.frame_start[at] = batch_.frame_slides ? std::clamp(start, least, greatest) : least;
      batch_.frame_end[at] =
          to_partition_end ? greatest : std::clamp(end, batch_.frame_start[at], greatest);
    }
  }

  // Results that grow with the frame, such as those of array_agg, get small batches.
  size_t choose_batch_size() {
    const size_t bytes = result_memory_.bytes();
    const size_t fitting = batch_.count * kMostBatchBytes / std::max<size_t>(bytes, 1);
    const size_t most =
        batch_.count > 0 ? std::clamp<size_t>(fitting, 1, 2 * batch_.count + 16) : 16;
    return std::min({sizes_.next(), most,
                     static_cast<size_t>(spool_->end_of_page(batch_.first) - batch_.first)});
  }

  bool produce() override {
    batch_.first += static_cast<int64_t>(batch_.count);
    spool_->release_before(std::min(oldest_needed_, batch_.first));
    partitions_.release_before(batch_.first);
    peers_.release_before(batch_.first);
    if (has_stopped_ || (batch_.first == spool_->end() && !read_input())) {
      batch_.count = 0;
      return false;
    }
    batch_.count = choose_batch_size();
    look_beyond(batch_.first + static_cast<int64_t>(batch_.count));
    locate_rows();
    if (uses_frames_) locate_frames();

    result_memory_.clear();
    oldest_needed_ = INT64_MAX;
    for (size_t at = 0; at < functions_.size(); at++) {
      Column& result = functions_[at].result.in(context());
      result.start();
      functions_[at].function->compute(batch_, result, result_memory_);
      oldest_needed_ = std::min(oldest_needed_, functions_[at].function->oldest_needed(batch_));
      rows_.set_computed(input_.end() + at, result);
    }
    int64_t rows[kBatchSize];
    const Word* records[kBatchSize];
    std::iota(rows, rows + batch_.count, batch_.first);
    spool_->read({rows, batch_.count}, records);
    reader_->point_at({records, batch_.count});
    rows_.start(batch_.count);
    run_filter_.apply(rows_);
    has_stopped_ = can_stop_early() && rows_.size() < batch_.count;
    return true;
  }

  WindowSpec spec_;
  Input input_;
  KeyChanges partition_changes_;
  KeyChanges peer_changes_;
  Starts partitions_;
  Starts peers_;
  Vector<Function> functions_;
  Lookahead lookahead_;
  bool uses_peers_ = false;
  bool uses_frames_ = false;
  Spool* spool_;
  std::optional<RecordReader> reader_;
  Filter run_filter_;

  Scratch result_memory_;
  int64_t partition_start_ = 0;
  int64_t peer_start_ = 0;
  int64_t oldest_needed_ = 0;
  bool has_stopped_ = false;
  WindowBatch batch_;
};

}  // namespace

QueryNode* begin_window(CustomScanState& state, int flags) {
  return make_in<WindowNode>(CurrentMemoryContext, state, flags);
}

}  // namespace mmrel
