// Arithmetic, casts and mixed comparisons of dates, timestamps and intervals.
#include <cmath>

#include "mmrel/query/kernels/time_zone.h"

namespace mmrel {
namespace {

using MaybeTime = std::optional<Timestamp>;

MaybeTime start_of_day(int64_t date) { return only_if(is_plain_day(date), date * USECS_PER_DAY); }

// Far from the limits of its fields, and so not infinite either.
bool is_plain_interval(const Interval& span) {
  constexpr int64_t kMostDays = kEndOfPlainDays;
  return span.month > -kMostDays / 31 && span.month < kMostDays / 31 && span.day > -kMostDays &&
         span.day < kMostDays && span.time > -kMostDays * USECS_PER_DAY &&
         span.time < kMostDays * USECS_PER_DAY;
}

MaybeTime add_months(Timestamp local, int months) {
  const int64_t day = day_of(local);
  CalendarDate date(day);
  const int month = date.year * MONTHS_PER_YEAR + date.month - 1 + months;
  if (month < MONTHS_PER_YEAR) return std::nullopt;
  date.year = month / MONTHS_PER_YEAR;
  date.month = month % MONTHS_PER_YEAR + 1;
  date.day = std::min(date.day, day_tab[isleap(date.year) ? 1 : 0][date.month - 1]);
  return local + (date.days() - day) * USECS_PER_DAY;
}

// The months and then the days are added to the local time, and the rest to the moment.
MaybeTime add_interval(TimeZone& zone, MaybeTime time, const Interval& span, int sign) {
  if (!is_plain_interval(span)) return std::nullopt;
  if (time && span.month != 0) {
    time = zone.to_local(*time);
    if (time) time = add_months(*time, sign * span.month);
    if (time) time = zone.to_utc(*time);
  }
  if (time && span.day != 0) {
    time = zone.to_local(*time);
    if (time) time = zone.to_utc(*time + sign * span.day * USECS_PER_DAY);
  }
  if (!time || !is_plain_time(*time)) return std::nullopt;
  const Timestamp sum = *time + sign * span.time;
  return only_if(is_plain_time(sum), sum);
}

template <int kSign>
void shift_time(KernelCall& call) {
  TimeZone& zone = call.prepared<PreparedZone>().for_type(call.parameter);
  for_each_row(call, [&, is_date = call.parameter == kDate](int64_t time, Interval span) {
    return add_interval(zone, is_date ? start_of_day(time) : time, span, kSign);
  });
}

template <int kSign>
std::optional<int64_t> shift_date(int64_t date, int64_t days) {
  return only_if(is_plain_day(date) && is_plain_day(date + kSign * days), date + kSign * days);
}

std::optional<int64_t> days_between(int64_t later, int64_t earlier) {
  return only_if(is_plain_day(later) && is_plain_day(earlier), later - earlier);
}

std::optional<Interval> time_between(Timestamp later, Timestamp earlier) {
  if (!is_plain_time(later) || !is_plain_time(earlier)) return std::nullopt;
  const int64_t span = later - earlier;
  return Interval{span % USECS_PER_DAY, static_cast<int32>(span / USECS_PER_DAY), 0};
}

template <int kSign>
std::optional<Interval> add_intervals(Interval a, Interval b) {
  if (!is_plain_interval(a) || !is_plain_interval(b)) return std::nullopt;
  return Interval{a.time + kSign * b.time, a.day + kSign * b.day, a.month + kSign * b.month};
}

// Only by a whole number, and while the server's floats are exact.
std::optional<Interval> multiply_interval(Interval span, double factor) {
  constexpr double kExact = 1LL << 53;
  if (!(std::abs(factor) < INT32_MAX) || factor != std::trunc(factor) || !is_plain_interval(span) ||
      std::abs(static_cast<double>(span.time) * factor) >= kExact ||
      std::abs(static_cast<double>(span.time)) >= kExact ||
      std::abs(span.day * factor) >= INT32_MAX || std::abs(span.month * factor) >= INT32_MAX) {
    return std::nullopt;
  }
  const auto whole = static_cast<int32>(factor);
  return Interval{span.time * whole, span.day * whole, span.month * whole};
}

std::optional<Interval> multiply_by_interval(double factor, Interval span) {
  return multiply_interval(span, factor);
}

void compare_intervals(KernelCall& call) {
  for_each_row(call, [outcomes = outcomes_of(call)](Interval a, Interval b) {
    return passes(outcomes, order_of(length_of_interval(a), length_of_interval(b)));
  });
}

// A value of one type as a timestamp of the other kind, or of the same.
template <TimeType kFrom, TimeType kTo>
MaybeTime convert_time(TimeZone& zone, int64_t value) {
  if constexpr (kFrom == kTo) return value;
  if constexpr (kFrom == kZonedTimestamp) {
    const MaybeTime local = zone.to_local(value);
    if (!local) return std::nullopt;
    return kTo == kDate ? day_of(*local) : *local;
  }
  if (kFrom == kDate ? !is_plain_day(value) : !is_plain_time(value)) return std::nullopt;
  const Timestamp local = kFrom == kDate ? value * USECS_PER_DAY : value;
  if constexpr (kTo == kZonedTimestamp) return zone.to_utc(local);
  return kTo == kDate ? day_of(local) : local;
}

template <TimeType kFrom, TimeType kTo>
void cast_time(KernelCall& call) {
  TimeZone& zone = call.prepared<PreparedZone>().for_type(kFrom == kZonedTimestamp ? kFrom : kTo);
  for_each_row(call, [&](int64_t value) { return convert_time<kFrom, kTo>(zone, value); });
}

template <TimeType kLeft, TimeType kRight>
void compare_times(KernelCall& call) {
  constexpr TimeType kCommon =
      kLeft == kZonedTimestamp || kRight == kZonedTimestamp ? kZonedTimestamp : kPlainTimestamp;
  TimeZone& zone = call.prepared<PreparedZone>().for_type(kCommon);
  for_each_row(call,
               [&, outcomes = outcomes_of(call)](int64_t a, int64_t b) -> std::optional<bool> {
                 const MaybeTime left = convert_time<kLeft, kCommon>(zone, a);
                 const MaybeTime right = convert_time<kRight, kCommon>(zone, b);
                 if (!left || !right) return std::nullopt;
                 return passes(outcomes, order_of(*left, *right));
               });
}

struct NamedZone : TimeZone {
  explicit NamedZone(const KernelCall& call) : is_known(use_named(payload_of(call.constant(0)))) {}
  bool is_known;
};

// AT TIME ZONE. The parameter is the argument's type.
void change_zone(KernelCall& call) {
  auto& zone = call.prepared<NamedZone>();
  if (!zone.is_known) return call.decline_all();
  for_each_row(call,
               [&, is_zoned = call.parameter == kZonedTimestamp](Word /*name*/, int64_t time) {
                 return is_zoned ? zone.to_local(time) : zone.to_utc(time);
               });
}

std::optional<Timestamp> bin_of(Interval stride, Timestamp time, Timestamp origin) {
  const int64_t width = stride.day * USECS_PER_DAY + stride.time;
  if (!is_plain_interval(stride) || stride.month != 0 || width <= 0 || !is_plain_time(time) ||
      !is_plain_time(origin) || time < origin) {
    return std::nullopt;
  }
  return time - (time - origin) % width;
}

}  // namespace

std::span<const Kernel> time_kernels() {
  constexpr unsigned kSafe = Kernel::kNeverFails;
  constexpr TimeType kPlain = kPlainTimestamp;
  constexpr TimeType kZoned = kZonedTimestamp;
  static constexpr Kernel kKernels[] = {
      {F_TIMESTAMP_PL_INTERVAL, shift_time<1>, 0, kPlain},
      {F_TIMESTAMP_MI_INTERVAL, shift_time<-1>, 0, kPlain},
      {F_TIMESTAMPTZ_PL_INTERVAL, shift_time<1>, 0, kZoned},
      {F_TIMESTAMPTZ_MI_INTERVAL, shift_time<-1>, 0, kZoned},
      {F_DATE_PL_INTERVAL, shift_time<1>, 0, kDate},
      {F_DATE_MI_INTERVAL, shift_time<-1>, 0, kDate},
      {F_DATE_PLI, each<shift_date<1>>},
      {F_DATE_MII, each<shift_date<-1>>},
      {F_DATE_MI, each<days_between>},
      {F_TIMESTAMP_MI, each<time_between>},
      {F_TIMESTAMPTZ_MI, each<time_between>},
      {F_INTERVAL_PL, each<add_intervals<1>>},
      {F_INTERVAL_MI, each<add_intervals<-1>>},
      {F_INTERVAL_MUL, each<multiply_interval>},
      {F_MUL_D_INTERVAL, each<multiply_by_interval>},
      {F_DATE_BIN_INTERVAL_TIMESTAMP_TIMESTAMP, each<bin_of>},
      {F_DATE_BIN_INTERVAL_TIMESTAMPTZ_TIMESTAMPTZ, each<bin_of>},
      {F_TIMEZONE_TEXT_TIMESTAMP, change_zone, Kernel::kNeedsConstantFirst, kPlain},
      {F_TIMEZONE_TEXT_TIMESTAMPTZ, change_zone, Kernel::kNeedsConstantFirst, kZoned},

      {F_DATE_TIMESTAMP, cast_time<kPlain, kDate>},
      {F_DATE_TIMESTAMPTZ, cast_time<kZoned, kDate>},
      {F_TIMESTAMP_DATE, cast_time<kDate, kPlain>},
      {F_TIMESTAMP_TIMESTAMPTZ, cast_time<kZoned, kPlain>},
      {F_TIMESTAMPTZ_DATE, cast_time<kDate, kZoned>},
      {F_TIMESTAMPTZ_TIMESTAMP, cast_time<kPlain, kZoned>},

      MMREL_COMPARISON_KERNELS(F_INTERVAL_, , compare_intervals, kSafe),
      MMREL_COMPARISON_KERNELS(F_DATE_, _TIMESTAMP, (compare_times<kDate, kPlain>), kSafe),
      MMREL_COMPARISON_KERNELS(F_DATE_, _TIMESTAMPTZ, (compare_times<kDate, kZoned>), kSafe),
      MMREL_COMPARISON_KERNELS(F_TIMESTAMP_, _DATE, (compare_times<kPlain, kDate>), kSafe),
      MMREL_COMPARISON_KERNELS(F_TIMESTAMP_, _TIMESTAMPTZ, (compare_times<kPlain, kZoned>), kSafe),
      MMREL_COMPARISON_KERNELS(F_TIMESTAMPTZ_, _DATE, (compare_times<kZoned, kDate>), kSafe),
      MMREL_COMPARISON_KERNELS(F_TIMESTAMPTZ_, _TIMESTAMP, (compare_times<kZoned, kPlain>), kSafe),
  };
  return kKernels;
}

}  // namespace mmrel
