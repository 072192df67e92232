// Conversions between UTC and a time zone's local time, with a cache of the zone's transitions.
#pragma once

#include "mmrel/query/kernels/loops.h"

extern "C" {
#include "pgtime.h"
#include "utils/date.h"
#include "utils/datetime.h"
#include "utils/timestamp.h"
}

namespace mmrel {

// Kernels work on the years 2 to 9998. So nothing overflows, and no result falls before the year 1.
inline constexpr int64_t kFirstPlainDay = -729'754;
inline constexpr int64_t kEndOfPlainDays = 2'921'575;

constexpr bool is_plain_day(int64_t day) { return day >= kFirstPlainDay && day < kEndOfPlainDays; }
constexpr bool is_plain_time(Timestamp time) {
  return time >= kFirstPlainDay * USECS_PER_DAY && time < kEndOfPlainDays * USECS_PER_DAY;
}

// The number of whole steps from 2000-01-01 up to a plain time. A step must divide a day.
template <int64_t kStep>
constexpr int64_t steps_until(Timestamp time) {
  constexpr int64_t kStepsBefore = -2 * kFirstPlainDay * (USECS_PER_DAY / kStep);
  return static_cast<int64_t>(static_cast<uint64_t>(time + kStepsBefore * kStep) / kStep) -
         kStepsBefore;
}
constexpr int64_t day_of(Timestamp time) { return steps_until<USECS_PER_DAY>(time); }

struct CalendarDate {
  explicit CalendarDate(int64_t days) {
    j2date(static_cast<int>(days + POSTGRES_EPOCH_JDATE), &year, &month, &day);
  }
  int64_t days() const { return date2j(year, month, day) - POSTGRES_EPOCH_JDATE; }

  int year = 0;
  int month = 0;
  int day = 0;
};

class TimeZone {
 public:
  // The zone of a timestamp without one, whose times need no conversion.
  TimeZone() = default;
  // Follows the session's setting, which may change between a cursor's fetches.
  void follow_session() { use(session_timezone); }
  // False unless the name is plainly a zone's, and no abbreviation.
  bool use_named(Bytes name);

  // These give nothing for a time that is not plain, or where the zone's rules are unusual.
  std::optional<Timestamp> to_local(TimestampTz time) {
    if (!is_plain_time(time)) return std::nullopt;
    if (periods_ == nullptr) return time + fixed_offset_;
    const Period& period = period_of(time);
    return only_if(period.is_usable, time + (time >= period.change ? period.after : period.before));
  }

  // As in the server, a time that was skipped counts by the offset before the change, and one that
  // was repeated by the offset after it.
  std::optional<TimestampTz> to_utc(Timestamp local) {
    if (!is_plain_time(local)) return std::nullopt;
    if (periods_ == nullptr) return local - fixed_offset_;
    const Period& period = period_of(local - USECS_PER_DAY);
    return only_if(period.is_usable,
                   local - (local - period.after >= period.change ? period.after : period.before));
  }

 private:
  // About 13 days, with the first change of the offset from their start on.
  struct Period {
    int64_t number = INT64_MAX;
    TimestampTz change;
    int64_t before;
    int64_t after;
    bool is_usable;  // no second change is near
  };
  static constexpr int kPeriodBits = 40;
  static constexpr size_t kPeriods = 512;

  void use(pg_tz* zone);
  const Period& period_of(TimestampTz time) {
    const int64_t number = time >> kPeriodBits;
    Period& period = periods_[static_cast<size_t>(number) % kPeriods];
    if (period.number != number) [[unlikely]]
      period = look_up(number);
    return period;
  }
  Period look_up(int64_t number) const;

  MemoryContext context_ = CurrentMemoryContext;
  pg_tz* zone_ = nullptr;
  int64_t fixed_offset_ = 0;
  Period* periods_ = nullptr;  // null if the offset is fixed
};

// For a kernel of several types, whose parameter says which.
enum TimeType : uint8_t { kPlainTimestamp, kZonedTimestamp, kDate };

// The zone in which a kernel's argument is read.
struct PreparedZone : TimeZone {
  explicit PreparedZone(const KernelCall& /*call*/) {}
  TimeZone& for_type(int type) {
    if (type == kZonedTimestamp) follow_session();
    return *this;
  }
};

}  // namespace mmrel
