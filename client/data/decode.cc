#include "client/data/decode.h"

#include <iconv.h>
#include <unistr.h>

#include <array>
#include <cerrno>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"

namespace rampart::data {
namespace {

using namespace std::string_view_literals;  // NOLINT(google-build-using-namespace)

struct Signature {
  std::string_view bytes;
  const char* meaning;
};

// UTF-32 comes first, since its mark starts with that of UTF-16.
constexpr std::array<Signature, 5> kByteOrderMarks = {{{"\xFF\xFE\0\0"sv, "UTF-32LE"},
                                                       {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                                       {"\xFF\xFE"sv, "UTF-16LE"},
                                                       {"\xFE\xFF"sv, "UTF-16BE"},
                                                       {"\xEF\xBB\xBF"sv, ""}}};

constexpr std::array<Signature, 5> kBinaryFormats = {
    {{"\x1F\x8B"sv, "compressed with gzip; unpack it, or pipe it through zcat"},
     {"\x28\xB5\x2F\xFD"sv, "compressed with zstd; unpack it, or pipe it through zstdcat"},
     {"PK\x03\x04"sv, "a workbook or a zip archive; save it as text"},
     {"\xD0\xCF\x11\xE0"sv, "an Excel workbook; save it as text"},
     {"PAR1\x15"sv, "in the Parquet format; export it as text"}}};

// Without a mark, UTF-16 shows in the zero byte of each ASCII character.
std::string UnmarkedUtf16(std::string_view start) {
  start = start.substr(0, 512);
  std::array<std::size_t, 2> zeros = {0, 0};
  for (std::size_t i = 0; i < start.size(); ++i) zeros[i % 2] += start[i] == '\0' ? 1 : 0;
  const std::size_t most = start.size() / 4;
  if (zeros[1] > most && zeros[0] < zeros[1] / 4) return "UTF-16LE";
  if (zeros[0] > most && zeros[1] < zeros[0] / 4) return "UTF-16BE";
  return "";
}

// The length of the longest prefix that is UTF-8.
std::size_t Utf8Prefix(std::string_view bytes) {
  const auto* begin = reinterpret_cast<const std::uint8_t*>(bytes.data());
  const std::uint8_t* bad = u8_check(begin, bytes.size());
  return bad == nullptr ? bytes.size() : bad - begin;
}

const std::array<std::string, 256>& Windows1252() {
  static const auto table = [] {
    std::array<std::string, 256> characters;
    for (std::size_t code = 0; code < characters.size(); ++code) {
      absl::StatusOr<Decoder> decoder = Decoder::ForFile("", "WINDOWS-1252");
      const std::string byte(1, static_cast<char>(code));
      if (!decoder.ok() || !decoder->Append(byte, true, characters[code]).ok()) {
        characters[code] = "\uFFFD";
      }
    }
    return characters;
  }();
  return table;
}

}  // namespace

absl::StatusOr<std::string> DecodeText(std::string_view bytes, const std::string& encoding) {
  RAMPART_ASSIGN_OR_RETURN(Decoder decoder, Decoder::ForFile(bytes, encoding));
  std::string text;
  RAMPART_RETURN_IF_ERROR(decoder.Append(bytes, true, text));
  return RepairUtf8(text);
}

bool IsUtf8(std::string_view bytes) { return Utf8Prefix(bytes) == bytes.size(); }

std::string RepairUtf8(std::string_view bytes) {
  std::string text;
  for (;;) {
    const std::size_t sound = Utf8Prefix(bytes);
    text += bytes.substr(0, sound);
    if (sound == bytes.size()) return text;
    text += Windows1252()[static_cast<unsigned char>(bytes[sound])];
    bytes.remove_prefix(sound + 1);
  }
}

absl::StatusOr<Decoder> Decoder::ForFile(std::string_view start, const std::string& encoding) {
  for (const auto& [bytes, format] : kBinaryFormats) {
    if (start.starts_with(bytes)) {
      return absl::InvalidArgumentError(absl::StrCat("the file is ", format));
    }
  }
  Decoder decoder;
  decoder.encoding_ = encoding.empty() ? UnmarkedUtf16(start) : encoding;
  for (const auto& [bytes, name] : kByteOrderMarks) {
    if (!start.starts_with(bytes)) continue;
    decoder.encoding_ = name;
    decoder.mark_bytes_ = bytes.size();
    break;
  }
  if (decoder.encoding_.empty()) return decoder;

  iconv_t converter = iconv_open("UTF-8", decoder.encoding_.c_str());
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    return absl::InvalidArgumentError(absl::StrCat("the encoding ", Quote(decoder.encoding_),
                                                   " is unknown; `iconv --list` has the names"));
  }
  decoder.converter_ = std::shared_ptr<void>(converter, iconv_close);
  return decoder;
}

absl::Status Decoder::Append(std::string_view bytes, bool is_last, std::string& text) {
  converted_bytes_ += mark_bytes_;
  bytes.remove_prefix(std::exchange(mark_bytes_, 0));
  if (converter_ == nullptr) {
    text += bytes;
    return absl::OkStatus();
  }

  unfinished_ += bytes;
  char* in = unfinished_.data();
  std::size_t in_left = unfinished_.size();
  std::array<char, 16384> piece;
  int error = E2BIG;
  while (error == E2BIG) {
    char* out = piece.data();
    std::size_t out_left = piece.size();
    const bool stopped = iconv(converter_.get(), &in, &in_left, &out, &out_left) == SIZE_MAX;
    error = stopped ? errno : 0;
    text.append(piece.data(), out);
  }
  converted_bytes_ += unfinished_.size() - in_left;
  unfinished_.erase(0, unfinished_.size() - in_left);
  if (error == 0 || (error == EINVAL && !is_last)) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat("byte ", converted_bytes_ + 1, " is not valid ",
                                                 encoding_, "; the file is damaged or cut short, ",
                                                 "or has another encoding"));
}

}  // namespace rampart::data
