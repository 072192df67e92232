#include "mmrel/query/kernels/time_zone.h"

namespace mmrel {

void TimeZone::use(pg_tz* zone) {
  if (std::exchange(zone_, zone) == zone) return;
  if (periods_ != nullptr) pfree(std::exchange(periods_, nullptr));
  if (long seconds = 0; pg_get_timezone_offset(zone, &seconds)) {
    fixed_offset_ = seconds * USECS_PER_SEC;
  } else {
    periods_ = array_in<Period>(context_, kPeriods);
    std::fill_n(periods_, kPeriods, Period());
  }
}

bool TimeZone::use_named(Bytes name) {
  if (name.size() >= TZ_STRLEN_MAX) return false;
  char* text = pnstrdup(reinterpret_cast<const char*>(name.data()), name.size());
  pg_tz* zone =
      strchr(text, '/') != nullptr || pg_strcasecmp(text, "UTC") == 0 ? pg_tzset(text) : nullptr;
  if (zone != nullptr) use(zone);
  return zone != nullptr;
}

TimeZone::Period TimeZone::look_up(int64_t number) const {
  constexpr int64_t kEpoch = int64_t{POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE} * SECS_PER_DAY;
  constexpr int64_t kReach = (int64_t{1} << kPeriodBits) / USECS_PER_SEC + 3 * SECS_PER_DAY;
  const pg_time_t start = steps_until<USECS_PER_SEC>(number << kPeriodBits) + kEpoch;
  long before = 0;
  long after = 0;
  int is_summer = 0;
  pg_time_t change = 0;
  const auto next_change = [&](pg_time_t from) {
    return pg_next_dst_boundary(&from, &before, &is_summer, &change, &after, &is_summer, zone_);
  };

  const int found = next_change(start);
  Period period = {number, found > 0 ? (change - kEpoch) * USECS_PER_SEC : INT64_MAX,
                   before * USECS_PER_SEC, after * USECS_PER_SEC, false};
  // The server's two ways to find an offset need not agree before a zone's first change.
  const pg_tm* local = pg_localtime(&start, zone_);
  if (found < 0 || local == nullptr || local->tm_gmtoff != before) return period;
  const int second = found > 0 && change < start + kReach ? next_change(change) : 0;
  period.is_usable = second == 0 || (second > 0 && change >= start + kReach);
  return period;
}

}  // namespace mmrel
