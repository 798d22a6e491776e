#include "client/cli/spelling.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "core/base/text.h"

namespace rampart::cli {
namespace {

std::size_t EditDistance(const std::string& from, const std::string& to) {
  std::vector<std::size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : from) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 0; j < to.size(); ++j) {
      const std::size_t best =
          std::min({row[j] + 1, row[j + 1] + 1, diagonal + (letter == to[j] ? 0 : 1)});
      diagonal = std::exchange(row[j + 1], best);
    }
  }
  return row.back();
}

}  // namespace

std::string FoldName(std::string_view name) {
  std::string folded(absl::StripAsciiWhitespace(ToAbsl(name)));
  std::erase_if(folded, [](char c) { return c == '_' || c == '-' || c == ' '; });
  absl::AsciiStrToLower(&folded);
  return folded;
}

std::string DidYouMean(std::string_view typed, const std::vector<std::string_view>& known) {
  const std::string folded = FoldName(typed).substr(0, 64);
  for (std::size_t distance = 0; distance <= 2; ++distance) {
    for (const std::string_view name : known) {
      if (EditDistance(folded, FoldName(name)) == distance) {
        return absl::StrCat("did you mean ", ToAbsl(name), "?");
      }
    }
  }
  return "";
}

}  // namespace rampart::cli
