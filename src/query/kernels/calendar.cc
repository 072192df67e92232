// The fields of dates and times: date_trunc, extract and to_char.
#include "mmrel/query/kernels/time_zone.h"

extern "C" {
#include "parser/scansup.h"
}

namespace mmrel {
namespace {

// One of the server's DTK_ constants, or -1.
int unit_named(Word name) {
  const Bytes text = payload_of(name);
  if (text.size() >= NAMEDATALEN) return -1;
  char* lowered = downcase_truncate_identifier(reinterpret_cast<const char*>(text.data()),
                                               static_cast<int>(text.size()), false);
  if (strcmp(lowered, "epoch") == 0) return DTK_EPOCH;
  for (const auto& [word, unit] : {std::pair("dow", DTK_DOW),
                                   {"isodow", DTK_ISODOW},
                                   {"doy", DTK_DOY},
                                   {"isoyear", DTK_ISOYEAR}}) {
    if (strcmp(lowered, word) == 0) return unit;
  }
  int unit = 0;
  return DecodeUnits(0, lowered, &unit) == UNITS ? unit : -1;
}

// 0 for Monday. 2000-01-01 was a Saturday.
int64_t weekday_of(int64_t day) { return (day - 7 * kFirstPlainDay + 5) % 7; }

// Remembers a function's result for each recent day, since rows mostly share their days.
class DayCache {
 public:
  template <typename Function>
  int64_t get(int64_t day, Function compute) {
    Entry& entry = entries_[static_cast<size_t>(day) % std::size(entries_)];
    if (entry.day != day) entry = {static_cast<int32>(day), static_cast<int32>(compute())};
    return entry.result;
  }

 private:
  struct Entry {
    int32 day = INT32_MAX;
    int32 result = 0;
  };

  Entry entries_[512];
};

struct PreparedUnit : PreparedZone {
  explicit PreparedUnit(const KernelCall& call)
      : PreparedZone(call), unit(unit_named(call.constant(0))) {
    if (call.arguments.size() > 2 && !use_named(payload_of(call.constant(2)))) unit = -1;
  }

  int unit;
  DayCache days;
};

int64_t first_day_of(int unit, int64_t day) {
  if (unit == DTK_WEEK) return day - weekday_of(day);
  CalendarDate date(day);
  date.day = 1;
  if (unit != DTK_MONTH) date.month = unit == DTK_YEAR ? 1 : (date.month - 1) / 3 * 3 + 1;
  return date.days();
}

// Below a day, the offset from UTC stays as it was.
template <int64_t kStep>
void truncate_within_day(KernelCall& call, TimeZone& zone) {
  for_each_row(call, [&](Word /*unit*/, Timestamp time) -> std::optional<Timestamp> {
    const std::optional<Timestamp> local = zone.to_local(time);
    if (!local) return std::nullopt;
    return time - (*local - steps_until<kStep>(*local) * kStep);
  });
}

void truncate_time(KernelCall& call) {
  auto& prepared = call.prepared<PreparedUnit>();
  TimeZone& zone = prepared.for_type(call.parameter);
  const int unit = prepared.unit;
  if (unit == DTK_SECOND) return truncate_within_day<USECS_PER_SEC>(call, zone);
  if (unit == DTK_MINUTE) return truncate_within_day<USECS_PER_MINUTE>(call, zone);
  if (unit == DTK_HOUR) return truncate_within_day<USECS_PER_HOUR>(call, zone);
  if (std::ranges::count(std::array{DTK_DAY, DTK_WEEK, DTK_MONTH, DTK_QUARTER, DTK_YEAR}, unit) ==
      0)
    return call.decline_all();
  for_each_row(call, [&](Word /*unit*/, Timestamp time) -> std::optional<Timestamp> {
    const std::optional<Timestamp> local = zone.to_local(time);
    if (!local) return std::nullopt;
    int64_t day = day_of(*local);
    if (unit != DTK_DAY) day = prepared.days.get(day, [&] { return first_day_of(unit, day); });
    return zone.to_utc(day * USECS_PER_DAY);
  });
}

bool is_field_of_date(int unit) {
  return std::ranges::count(std::array{DTK_YEAR, DTK_QUARTER, DTK_MONTH, DTK_WEEK, DTK_DAY, DTK_DOW,
                                       DTK_ISODOW, DTK_DOY, DTK_ISOYEAR},
                            unit) > 0;
}

int64_t field_of_date(int unit, int64_t day) {
  const CalendarDate date(day);
  switch (unit) {
    case DTK_YEAR:
      return date.year;
    case DTK_QUARTER:
      return (date.month + 2) / 3;
    case DTK_MONTH:
      return date.month;
    case DTK_WEEK:
      return date2isoweek(date.year, date.month, date.day);
    case DTK_DOW:
      return (weekday_of(day) + 1) % 7;
    case DTK_ISODOW:
      return weekday_of(day) + 1;
    case DTK_DOY:
      return day - first_day_of(DTK_YEAR, day) + 1;
    case DTK_ISOYEAR:
      return date2isoyear(date.year, date.month, date.day);
    default:
      return date.day;
  }
}

// Seconds and epochs come in microseconds.
int64_t field_of_time(int unit, int64_t time_of_day) {
  if (unit == DTK_HOUR) return time_of_day / USECS_PER_HOUR;
  return unit == DTK_MINUTE ? time_of_day / USECS_PER_MINUTE % 60 : time_of_day % USECS_PER_MINUTE;
}

constexpr int kScaleOfSeconds = 6;
constexpr int64_t kDaysSinceEpoch = POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE;

void make_decimals(KernelCall& call, bool has_fraction) {
  call.result.form = Form::kDecimals;
  call.result.scale = has_fraction ? kScaleOfSeconds : 0;
}

void extract_from_time(KernelCall& call) {
  auto& prepared = call.prepared<PreparedUnit>();
  TimeZone& zone = prepared.for_type(call.parameter);
  const int unit = prepared.unit;
  const bool of_date = is_field_of_date(unit);
  const auto field_of_day = [&](int64_t day) {
    return prepared.days.get(day, [&] { return field_of_date(unit, day); });
  };
  if (call.parameter == kDate) {
    if (!of_date && unit != DTK_EPOCH) return call.decline_all();
    make_decimals(call, false);
    return for_each_row(call, [&](Word /*unit*/, int64_t day) -> std::optional<int64_t> {
      if (!is_plain_day(day)) return std::nullopt;
      return of_date ? field_of_day(day) : (day + kDaysSinceEpoch) * SECS_PER_DAY;
    });
  }

  if (!of_date && unit != DTK_HOUR && unit != DTK_MINUTE && unit != DTK_SECOND && unit != DTK_EPOCH)
    return call.decline_all();
  make_decimals(call, unit == DTK_SECOND || unit == DTK_EPOCH);
  for_each_row(call, [&](Word /*unit*/, Timestamp time) -> std::optional<int64_t> {
    const std::optional<Timestamp> local = zone.to_local(time);
    if (!local) return std::nullopt;
    if (unit == DTK_EPOCH) return time + kDaysSinceEpoch * USECS_PER_DAY;
    const int64_t day = day_of(*local);
    return of_date ? field_of_day(day) : field_of_time(unit, *local - day * USECS_PER_DAY);
  });
}

// date_part gives floats. It adds a second's fraction to the whole seconds, but divides an epoch.
void part_of_time(KernelCall& call) {
  extract_from_time(call);
  if (!call.declined.empty()) return call.decline_all();
  const int unit = call.prepared<PreparedUnit>().unit;
  call.result.form = Form::kDatums;
  for (const size_t row : call.rows) {
    const auto units = static_cast<int64_t>(call.result.values[row]);
    auto part = static_cast<double>(units);
    if (unit == DTK_EPOCH) part /= USECS_PER_SEC;
    if (const int64_t seconds = units / USECS_PER_SEC; unit == DTK_SECOND) {
      part =
          static_cast<double>(seconds) + static_cast<double>(units % USECS_PER_SEC) / USECS_PER_SEC;
    }
    call.result.values[row] = std::bit_cast<Word>(part);
  }
}

void extract_from_interval(KernelCall& call) {
  const int unit = call.prepared<PreparedUnit>().unit;
  if (std::ranges::count(std::array{DTK_EPOCH, DTK_DAY, DTK_HOUR, DTK_MINUTE, DTK_SECOND}, unit) ==
      0)
    return call.decline_all();
  make_decimals(call, unit == DTK_SECOND || unit == DTK_EPOCH);
  for_each_row(call, [=](Word /*unit*/, Interval span) -> std::optional<int64_t> {
    // An epoch counts a year as more than twelve months of 30 days.
    if (span.month != 0 || !is_plain_day(span.day) || !is_plain_time(span.time))
      return std::nullopt;
    if (unit == DTK_EPOCH) return span.day * USECS_PER_DAY + span.time;
    return unit == DTK_DAY ? span.day : field_of_time(unit, span.time);
  });
}

// A format of to_char that has only these numbers, and punctuation.
struct PreparedFormat : PreparedZone {
  struct Number {
    std::string_view pattern;
    int unit;
    size_t digits;
  };
  static constexpr Number kNumbers[] = {
      {"YYYY", DTK_YEAR, 4}, {"IYYY", DTK_ISOYEAR, 4}, {"HH24", DTK_HOUR, 2},
      {"MM", DTK_MONTH, 2},  {"DD", DTK_DAY, 2},       {"IW", DTK_WEEK, 2},
      {"MI", DTK_MINUTE, 2}, {"SS", DTK_SECOND, 2},    {"Q", DTK_QUARTER, 1}};

  struct Field {
    Number number;
    size_t offset;
    DayCache days{};
  };

  explicit PreparedFormat(const KernelCall& call)
      : PreparedZone(call), fields(memory_in(CurrentMemoryContext)) {
    const Bytes bytes = payload_of(call.constant(1));
    std::string_view rest(reinterpret_cast<const char*>(bytes.data()), bytes.size());
    // Letters that follow a number could make another pattern of it.
    for (bool follows_number = false; !rest.empty() && size + 4 <= sizeof blank;) {
      const Number* number = std::ranges::find_if(
          kNumbers, [&](const Number& known) { return rest.starts_with(known.pattern); });
      if (std::string_view("-/:., ").find(rest[0]) != std::string_view::npos) {
        blank[size++] = static_cast<std::byte>(rest[0]);
        rest.remove_prefix(1);
        follows_number = false;
      } else if (number != std::end(kNumbers) && !follows_number) {
        fields.push_back({*number, std::exchange(size, size + number->digits)});
        rest.remove_prefix(number->pattern.size());
        follows_number = true;
      } else {
        break;
      }
    }
    is_known = rest.empty() && size > 0;
  }

  Vector<Field> fields;
  std::byte blank[32] = {};
  size_t size = 0;
  bool is_known = false;
};

void format_time(KernelCall& call) {
  auto& format = call.prepared<PreparedFormat>();
  if (!format.is_known) return call.decline_all();
  TimeZone& zone = format.for_type(call.parameter);
  for_each_row(call, [&](Timestamp time) -> std::optional<Word> {
    const std::optional<Timestamp> local = zone.to_local(time);
    if (!local) return std::nullopt;
    const int64_t day = day_of(*local);
    const NewVarlena text(format.size, call.scratch);
    std::memcpy(text.payload, format.blank, format.size);
    for (PreparedFormat::Field& field : format.fields) {
      const int unit = field.number.unit;
      const bool of_time = unit == DTK_HOUR || unit == DTK_MINUTE || unit == DTK_SECOND;
      int64_t value = of_time ? field_of_time(unit, *local - day * USECS_PER_DAY)
                              : field.days.get(day, [&] { return field_of_date(unit, day); });
      if (unit == DTK_SECOND) value /= USECS_PER_SEC;
      for (size_t digit = field.number.digits; digit-- > 0; value /= 10)
        text.payload[field.offset + digit] = static_cast<std::byte>('0' + value % 10);
    }
    return text.value;
  });
}

}  // namespace

std::span<const Kernel> calendar_kernels() {
  constexpr unsigned kUnit = Kernel::kNeedsConstantFirst;
  static constexpr Kernel kKernels[] = {
      {F_DATE_TRUNC_TEXT_TIMESTAMP, truncate_time, kUnit, kPlainTimestamp},
      {F_DATE_TRUNC_TEXT_TIMESTAMPTZ, truncate_time, kUnit, kZonedTimestamp},
      // The zone is the named one, and not the session's.
      {F_DATE_TRUNC_TEXT_TIMESTAMPTZ_TEXT, truncate_time, kUnit | Kernel::kNeedsConstantThird},
      {F_EXTRACT_TEXT_DATE, extract_from_time, kUnit, kDate},
      {F_EXTRACT_TEXT_TIMESTAMP, extract_from_time, kUnit, kPlainTimestamp},
      {F_EXTRACT_TEXT_TIMESTAMPTZ, extract_from_time, kUnit, kZonedTimestamp},
      {F_EXTRACT_TEXT_INTERVAL, extract_from_interval, kUnit},
      {F_DATE_PART_TEXT_TIMESTAMP, part_of_time, kUnit, kPlainTimestamp},
      {F_DATE_PART_TEXT_TIMESTAMPTZ, part_of_time, kUnit, kZonedTimestamp},
      {F_TO_CHAR_TIMESTAMP_TEXT, format_time, Kernel::kNeedsConstantSecond, kPlainTimestamp},
      {F_TO_CHAR_TIMESTAMPTZ_TEXT, format_time, Kernel::kNeedsConstantSecond, kZonedTimestamp},
  };
  return kKernels;
}

}  // namespace mmrel
