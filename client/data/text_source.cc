#include "client/data/text_source.h"

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <system_error>

#include "core/base/status_macros.h"

namespace rampart::data {

absl::Status TextSource::AppendPiece(std::string& text) {
  constexpr std::size_t kEnoughToTellTheEncoding = 512;
  bytes_.resize(std::max(options_.block_bytes, decoder_ ? 1 : kEnoughToTellTheEncoding));
  const std::size_t size = std::fread(bytes_.data(), 1, bytes_.size(), file_);
  if (std::ferror(file_) != 0) {
    return absl::InvalidArgumentError("cannot read it: " + std::generic_category().message(errno));
  }
  done_ = size < bytes_.size();
  bytes_read_ += size;

  const std::string_view piece(bytes_.data(), size);
  if (!decoder_) {
    RAMPART_ASSIGN_OR_RETURN(decoder_, Decoder::ForFile(piece, options_.encoding));
  }
  const std::size_t from = text.size();
  RAMPART_RETURN_IF_ERROR(decoder_->Append(piece, done_, text));
  UnifyLineEnds(text, from);
  if (done_ && !text.empty() && text.back() != '\n') text += '\n';
  return absl::OkStatus();
}

void TextSource::UnifyLineEnds(std::string& text, std::size_t from) {
  std::size_t kept = from;
  while (from < text.size()) {
    if (after_return_ && text[from] == '\n') ++from;
    const std::size_t stop = std::min(text.find('\r', from), text.size());
    if (kept != from) std::memmove(&text[kept], &text[from], stop - from);
    kept += stop - from;
    after_return_ = stop < text.size();
    if (after_return_) text[kept++] = '\n';
    from = stop + 1;
  }
  text.resize(kept);
}

}  // namespace rampart::data
