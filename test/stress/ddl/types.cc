#include "ddl/types.h"

#include <stdexcept>

#include "client/text.h"

namespace mmrel::twin::ddl {
namespace {

using client::cat;
using client::replace_all;

constexpr auto kOrdered =
    std::to_array<const char*>({"$ = ?", "$ = ?", "$ = ?", "$ < ?", "$ >= ?", "$ IS NULL"});
constexpr auto kText = std::to_array<const char*>({"$ = ?", "$ = ?", "$ > ?", "$ ^@ ?"});
constexpr auto kArray = std::to_array<const char*>({"$ @> ?", "$ && ?", "$ <@ ?", "$ = ?"});
constexpr auto kRange = std::to_array<const char*>({"$ && ?", "$ @> ?", "$ << ?", "$ = ?"});
constexpr auto kPoint = std::to_array<const char*>({"$ ~= ?", "$ << ?", "$ <@ box(?, '(5,5)')"});
constexpr auto kDocument = std::to_array<const char*>({"$ @> ?", "$ = ?"});

constexpr const char* kScalarMethods = "btree hash brin ";

// Values are short, since heap's btree limits the size of a key and mmrel's does not.
constexpr auto kTypes = std::to_array<Type>({
    {"smallint", "# - 50", kScalarMethods, kOrdered},
    {"integer", "#", kScalarMethods, kOrdered},
    {"bigint", "# * 5000000000", kScalarMethods, kOrdered},
    {"numeric", "# * 0.25", kScalarMethods, kOrdered},
    {"uuid", "md5(#::text)", kScalarMethods, kOrdered},
    {"date", "date '2000-01-01' + #", kScalarMethods, kOrdered},
    {"text", "repeat('word ', # % 5) || #", "btree hash spgist brin ", kText},
    {"character varying", "'v' || #", "btree hash spgist brin ", kText},
    {"integer[]", "ARRAY[# % 7, # / 7]", "btree hash gin ", kArray},
    {"jsonb", "'{\"k' || # % 3 || '\": ' || # / 3 || '}'", "btree hash gin ", kDocument},
    {"int4range", "int4range(# * 3, # * 3 + 1 + # % 5)", "btree hash gist spgist brin ", kRange},
    {"point", "point(# % 14, # / 14)", "gist spgist ", kPoint},
});

}  // namespace

bool Type::suits(const std::string& method) const {
  return cat({" ", std::string(methods)}).find(cat({" ", method, " "})) != std::string::npos;
}

std::string Type::value(const std::string& number) const {
  return cat({"(", replace_all(maker, "#", cat({"(", number, ")"})), ")::", name});
}

std::string Type::random_constant(Random& random) const {
  return value(cat({random.between(0, kValues - 1)}));
}

std::string Type::random_condition(const std::string& column, Random& random) const {
  const std::string condition = replace_all(random.among(conditions), "$", column);
  return replace_all(condition, "?", random_constant(random));
}

std::span<const Type> column_types() { return kTypes; }

const Type& type_named(std::string_view name) {
  for (const Type& type : kTypes) {
    if (type.name == name) return type;
  }
  throw std::logic_error(cat({"unknown type ", std::string(name)}));
}

}  // namespace mmrel::twin::ddl
