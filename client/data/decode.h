// Text as editors and spreadsheets save it, turned into UTF-8.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace rampart::data {

// A whole small file as UTF-8, without its byte-order mark. UTF-16 and UTF-32 are recognised; in
// other files, bytes that are not UTF-8 are read as `encoding`, by default Windows-1252. Line ends
// stay as they are. INVALID_ARGUMENT for what is not text.
absl::StatusOr<std::string> DecodeText(std::string_view bytes, const std::string& encoding = "");

bool IsUtf8(std::string_view bytes);

// Keeps what is UTF-8, and reads every other byte as Windows-1252.
std::string RepairUtf8(std::string_view bytes);

// Decodes a file piece by piece. Not thread-safe.
class Decoder {
 public:
  // `start` is the file's first piece. A byte-order mark there overrules `encoding`, which is a
  // name that iconv knows, or empty. INVALID_ARGUMENT for what is not text.
  static absl::StatusOr<Decoder> ForFile(std::string_view start, const std::string& encoding);

  // Takes each piece in turn, the first included. With neither a mark nor an encoding, bytes pass
  // unchecked, which leaves RepairUtf8 to the few places where they are not ASCII.
  absl::Status Append(std::string_view bytes, bool is_last, std::string& text);

 private:
  Decoder() = default;

  std::string encoding_;
  std::shared_ptr<void> converter_;
  std::size_t mark_bytes_ = 0;
  // The start of a character that the last piece cut in two.
  std::string unfinished_;
  std::size_t converted_bytes_ = 0;
};

}  // namespace rampart::data
