#include "client/data/words.h"

#include <unicase.h>
#include <uninorm.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <memory>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "client/data/decode.h"
#include "core/base/text.h"

namespace rampart::data {
namespace {

std::string FoldUnicode(const std::string& text) {
  std::size_t size = 0;
  const std::unique_ptr<std::uint8_t, decltype(&std::free)> folded(
      u8_casefold(reinterpret_cast<const std::uint8_t*>(text.data()), text.size(), nullptr,
                  UNINORM_NFKC, nullptr, &size),
      &std::free);
  if (folded == nullptr) return text;
  return absl::StrReplaceAll({reinterpret_cast<const char*>(folded.get()), size}, {{"\u2018", "'"},
                                                                                   {"\u2019", "'"},
                                                                                   {"\u201C", "\""},
                                                                                   {"\u201D", "\""},
                                                                                   {"\u2013", "-"},
                                                                                   {"\u2014", "-"},
                                                                                   {"\u2212", "-"},
                                                                                   {"\u200B", ""},
                                                                                   {"\uFEFF", ""}});
}

}  // namespace

std::string CellText(std::string_view cell) {
  std::string text = RepairUtf8(cell);
  if (text.find('"') != std::string::npos) absl::StrReplaceAll({{"\"\"", "\""}}, &text);
  return text;
}

std::string Shown(std::string_view cell) { return Quote(CellText(cell)); }

std::string ShownList(const std::vector<std::string>& cells) {
  constexpr std::size_t kMostShown = 12;
  std::vector<std::string> shown;
  for (const std::string& cell : cells) {
    shown.push_back(shown.size() < kMostShown ? Shown(cell) : "...");
    if (shown.size() > kMostShown) break;
  }
  return absl::StrJoin(shown, ", ");
}

std::string Fold(std::string_view cell) {
  std::string text = CellText(cell);
  if (!std::all_of(text.begin(), text.end(), absl::ascii_isascii)) text = FoldUnicode(text);
  absl::AsciiStrToLower(&text);
  std::replace_if(text.begin(), text.end(), absl::ascii_isspace, ' ');
  absl::RemoveExtraAsciiWhitespace(&text);
  return text;
}

std::string LabelKey(std::string_view cell) {
  std::string key = Fold(cell);
  // The sign sets a number apart from a hexadecimal id such as 12e345.
  if (double number = 0; key.find("e+") != std::string::npos && absl::SimpleAtod(key, &number) &&
                         std::abs(number) < 1e15 && number == std::floor(number)) {
    return absl::StrCat(static_cast<std::int64_t>(number));
  }
  const std::size_t digits = key.find_first_not_of("0123456789");
  if (digits > 0 && digits < key.size() && IsOneOf(key.substr(digits), ".0 .00 ,0 ,00")) {
    key.resize(digits);
  }
  return key;
}

std::vector<std::string> Words(std::string_view cell) {
  std::string spaced;
  for (const char c : cell) {
    if (absl::ascii_isupper(c) && !spaced.empty() && absl::ascii_islower(spaced.back())) {
      spaced += ' ';
    }
    spaced += c;
  }
  std::vector<std::string> words(1);
  for (const char c : Fold(spaced)) {
    if (absl::ascii_isalnum(c) || !absl::ascii_isascii(c)) {
      words.back() += c;
    } else if (!words.back().empty()) {
      words.emplace_back();
    }
  }
  if (words.back().empty()) words.pop_back();
  return words;
}

std::string Letters(std::string_view cell) { return absl::StrJoin(Words(cell), ""); }

bool IsOneOf(std::string_view word, std::string_view choices) {
  while (!choices.empty()) {
    const std::size_t end = std::min(choices.find(' '), choices.size());
    if (choices.substr(0, end) == word) return true;
    choices.remove_prefix(std::min(end + 1, choices.size()));
  }
  return false;
}

bool HasWord(std::string_view cell, std::string_view choices) {
  return std::ranges::any_of(Words(cell),
                             [choices](const std::string& word) { return IsOneOf(word, choices); });
}

}  // namespace rampart::data
