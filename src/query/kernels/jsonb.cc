// The fields of jsonb, read where the value lies.
//
// A container is a word with its kind and its count, an entry for each element, and the elements'
// bytes. An object has the entries of its keys, shortest first, and then those of its values. A
// numeric or a container starts at a multiple of four. A scalar on its own is an array of one, with
// a flag.
#include "mmrel/query/kernels/array_reader.h"

extern "C" {
#include "utils/jsonb.h"
}

namespace mmrel {
namespace {

struct JsonValue {
  JEntry type;
  Bytes bytes;
};

class JsonContainer {
 public:
  explicit JsonContainer(Bytes bytes)
      : head_(load_unaligned<uint32>(bytes.data())), entries_(bytes.data() + sizeof head_) {}

  bool is_object() const { return (head_ & JB_FOBJECT) != 0; }
  bool is_scalar() const { return (head_ & JB_FSCALAR) != 0; }
  size_t size() const { return head_ & JB_CMASK; }

  // An entry has its element's length, or now and then its end.
  JsonValue operator[](size_t index) const {
    size_t begin = 0;
    for (size_t earlier = index; earlier-- > 0;) {
      begin += JBE_OFFLENFLD(entry(earlier));
      if (JBE_HAS_OFF(entry(earlier))) break;
    }
    const JEntry own = entry(index);
    const size_t end = end_of(own, begin);
    if (JBE_ISNUMERIC(own) || JBE_ISCONTAINER(own)) begin = INTALIGN(begin);
    return {own & JENTRY_TYPEMASK, {elements() + begin, end - begin}};
  }

  std::optional<JsonValue> field(Bytes key) const {
    size_t begin = 0;
    for (size_t index = 0; is_object() && index < size(); index++) {
      const size_t end = end_of(entry(index), begin);
      if (end - begin > key.size()) break;
      if (end - begin == key.size() && std::memcmp(elements() + begin, key.data(), key.size()) == 0)
        return (*this)[size() + index];
      begin = end;
    }
    return std::nullopt;
  }

 private:
  JEntry entry(size_t index) const {
    return load_unaligned<JEntry>(entries_ + index * sizeof(JEntry));
  }
  static size_t end_of(JEntry entry, size_t begin) {
    return JBE_OFFLENFLD(entry) + (JBE_HAS_OFF(entry) ? 0 : begin);
  }
  const std::byte* elements() const {
    return entries_ + (is_object() ? 2 : 1) * size() * sizeof(JEntry);
  }

  uint32 head_;
  const std::byte* entries_;
};

MaybeNull as_jsonb(const std::optional<JsonValue>& found, Scratch& scratch) {
  if (!found) return {};
  if (found->type == JENTRY_ISCONTAINER) return not_null(varlena_of(found->bytes, scratch));
  const uint32 head[] = {JB_FSCALAR | JB_FARRAY | 1,
                         found->type | JENTRY_HAS_OFF | static_cast<uint32>(found->bytes.size())};
  const NewVarlena made(sizeof head + found->bytes.size(), scratch);
  std::memcpy(made.payload, head, sizeof head);
  std::ranges::copy(found->bytes, made.payload + sizeof head);
  return not_null(made.value);
}

// A numeric in jsonb has a varlena header of its own, of either size.
Bytes numeric_in_json(const JsonValue& value) {
  return value.bytes.subspan(VARATT_IS_1B(value.bytes.data()) ? VARHDRSZ_SHORT : VARHDRSZ);
}

std::optional<MaybeNull> text_of_numeric(Bytes stored, Scratch& scratch) {
  const std::optional<WideDecimal> number = read_wide_decimal(stored);
  if (!number || number->units != static_cast<int32>(number->units) ||
      number->scale > Decimal::kLargestScale) {
    return std::nullopt;
  }
  char text[32];
  char* first = std::end(text);
  int64_t rest = std::abs(static_cast<int64_t>(number->units));
  for (int place = 0; rest != 0 || place <= number->scale; place++, rest /= 10) {
    if (place == number->scale && place > 0) *--first = '.';
    *--first = static_cast<char>('0' + rest % 10);
  }
  if (number->units < 0) *--first = '-';
  return not_null(varlena_of(std::as_bytes(std::span(first, std::end(text))), scratch));
}

std::optional<MaybeNull> as_text(const std::optional<JsonValue>& found, Scratch& scratch) {
  if (!found || found->type == JENTRY_ISNULL) return MaybeNull();
  if (found->type == JENTRY_ISSTRING) return not_null(varlena_of(found->bytes, scratch));
  if (found->type == JENTRY_ISNUMERIC) return text_of_numeric(numeric_in_json(*found), scratch);
  if (found->type == JENTRY_ISCONTAINER) return std::nullopt;
  const std::string_view word = found->type == JENTRY_ISBOOL_TRUE ? "true" : "false";
  return not_null(varlena_of(std::as_bytes(std::span(word)), scratch));
}

template <auto kConvert>
void read_json_field(KernelCall& call) {
  for_each_row(call, [&](Bytes json, Bytes key) {
    return kConvert(JsonContainer(json).field(key), call.scratch);
  });
}

template <auto kConvert>
void read_json_element(KernelCall& call) {
  for_each_row(call, [&](Bytes json, int64_t index) {
    const JsonContainer array(json);
    const auto size = static_cast<int64_t>(array.is_object() ? 0 : array.size());
    if (index < 0) index += size;
    return kConvert(index >= 0 && index < size ? std::optional(array[index]) : std::nullopt,
                    call.scratch);
  });
}

// Only through objects.
template <auto kConvert>
void read_json_path(KernelCall& call) {
  for_each_row(call, [&](Bytes json, Bytes steps) -> std::optional<MaybeNull> {
    const ArrayReader path(steps);
    if (!path.is_plain() || path.size() == 0) return std::nullopt;
    std::optional<JsonValue> found = JsonValue{JENTRY_ISCONTAINER, json};
    const bool meets_other = path.any([&](Bytes key) {
      if (!found) return false;
      if (found->type != JENTRY_ISCONTAINER || !JsonContainer(found->bytes).is_object())
        return true;
      found = JsonContainer(found->bytes).field(key);
      return false;
    });
    if (meets_other) return std::nullopt;
    return kConvert(found, call.scratch);
  });
}

bool has_json_key(Bytes json, Bytes key) {
  const JsonContainer container(json);
  if (container.is_object()) return container.field(key).has_value();
  for (size_t index = 0; index < container.size(); index++) {
    const JsonValue element = container[index];
    if (element.type == JENTRY_ISSTRING && std::ranges::equal(element.bytes, key)) return true;
  }
  return false;
}

// Only for objects, and objects in them.
std::optional<bool> contains_json(Bytes whole_bytes, Bytes part_bytes) {
  const JsonContainer whole(whole_bytes);
  const JsonContainer part(part_bytes);
  if (!whole.is_object() || !part.is_object()) return std::nullopt;
  for (size_t index = 0; index < part.size(); index++) {
    const JsonValue wanted = part[part.size() + index];
    const std::optional<JsonValue> found = whole.field(part[index].bytes);
    if (!found || found->type != wanted.type) return false;
    if (std::ranges::equal(found->bytes, wanted.bytes)) continue;
    if (wanted.type == JENTRY_ISSTRING) return false;
    if (wanted.type == JENTRY_ISCONTAINER) {
      const std::optional<bool> contains = contains_json(found->bytes, wanted.bytes);
      if (contains != true) return contains;
      continue;
    }
    const std::optional<WideDecimal> a = read_wide_decimal(numeric_in_json(*found));
    const std::optional<WideDecimal> b = read_wide_decimal(numeric_in_json(wanted));
    if (!a || !b || a->scale != b->scale) return std::nullopt;
    if (a->units != b->units) return false;
  }
  return true;
}

std::optional<JsonValue> scalar_in(Bytes json) {
  const JsonContainer container(json);
  return container.is_scalar() ? std::optional(container[0]) : std::nullopt;
}

std::optional<bool> json_to_boolean(Bytes json) {
  const std::optional<JsonValue> scalar = scalar_in(json);
  const JEntry type = scalar ? scalar->type : JENTRY_ISNULL;
  return only_if(type == JENTRY_ISBOOL_TRUE || type == JENTRY_ISBOOL_FALSE,
                 type == JENTRY_ISBOOL_TRUE);
}

std::optional<Bytes> json_to_numeric(Bytes json) {
  const std::optional<JsonValue> scalar = scalar_in(json);
  if (!scalar || scalar->type != JENTRY_ISNUMERIC) return std::nullopt;
  return numeric_in_json(*scalar);
}

template <typename T>
std::optional<T> json_to_integer(Bytes json) {
  const std::optional<Bytes> stored = json_to_numeric(json);
  const std::optional<WideDecimal> number = stored ? read_wide_decimal(*stored) : std::nullopt;
  if (!number || number->scale != 0 || number->units != static_cast<T>(number->units))
    return std::nullopt;
  return static_cast<T>(number->units);
}

}  // namespace

std::span<const Kernel> jsonb_kernels() {
  constexpr unsigned kSafe = Kernel::kNeverFails;
  static constexpr Kernel kKernels[] = {
      {F_JSONB_OBJECT_FIELD, read_json_field<as_jsonb>, kSafe},
      {F_JSONB_OBJECT_FIELD_TEXT, read_json_field<as_text>, kSafe},
      {F_JSONB_ARRAY_ELEMENT, read_json_element<as_jsonb>, kSafe},
      {F_JSONB_ARRAY_ELEMENT_TEXT, read_json_element<as_text>, kSafe},
      {F_JSONB_EXTRACT_PATH, read_json_path<as_jsonb>, kSafe},
      {F_JSONB_EXTRACT_PATH_TEXT, read_json_path<as_text>, kSafe},
      {F_JSONB_EXISTS, each<has_json_key>, kSafe},
      {F_JSONB_CONTAINS, each<contains_json>, kSafe},
      {F_BOOL_JSONB, each<json_to_boolean>},
      {F_NUMERIC_JSONB, each<json_to_numeric>},
      {F_INT4_JSONB, each<json_to_integer<int32>>},
      {F_INT8_JSONB, each<json_to_integer<int64>>},
  };
  return kKernels;
}

}  // namespace mmrel
