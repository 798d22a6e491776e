// A file as a sequence of pieces of text.
#pragma once

#include <cstdint>
#include <cstdio>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "client/data/decode.h"
#include "client/data/options.h"

namespace rampart::data {

// Decodes, and ends every line, the last included, with one '\n'. Where the pieces are cut depends
// on the file's bytes alone. Not thread-safe.
class TextSource {
 public:
  // Both must outlive it.
  TextSource(std::FILE* file, const ReadOptions& options) : file_(file), options_(options) {}

  absl::Status AppendPiece(std::string& text);

  bool done() const { return done_; }
  std::uint64_t bytes_read() const { return bytes_read_; }

 private:
  void UnifyLineEnds(std::string& text, std::size_t from);

  std::FILE* file_;
  const ReadOptions& options_;
  std::optional<Decoder> decoder_;
  std::string bytes_;
  std::uint64_t bytes_read_ = 0;
  bool after_return_ = false;
  bool done_ = false;
};

}  // namespace rampart::data
