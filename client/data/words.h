// Compares headers and labels as people do. Inputs are cells, which need not be UTF-8.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace rampart::data {

// A cell as UTF-8, with doubled quotes made single.
std::string CellText(std::string_view cell);

// A cell in quotes, for a message.
std::string Shown(std::string_view cell);
// The first few of several.
std::string ShownList(const std::vector<std::string>& cells);

// The same for texts that differ only in case, spacing, Unicode form, or the shape of quotes and
// dashes.
std::string Fold(std::string_view cell);

// Fold, and the same for 1, 1.0 and 1.0E+00. Leading zeros count, since ids are text.
std::string LabelKey(std::string_view cell);

// The folded runs of letters and digits: "meanRevenue_c" has mean, revenue and c.
std::vector<std::string> Words(std::string_view cell);
// The words with nothing between them.
std::string Letters(std::string_view cell);

// Whether `word` is among the space-separated `choices`.
bool IsOneOf(std::string_view word, std::string_view choices);

// Whether any of the cell's Words is.
bool HasWord(std::string_view cell, std::string_view choices);

}  // namespace rampart::data
