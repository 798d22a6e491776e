// Compares the names of keys, flags and commands as people type them.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace rampart::cli {

// A name in lower case without its hyphens, underscores and spaces.
std::string FoldName(std::string_view name);

// "did you mean NAME?" for the nearest of `known` within two letters; empty if there is none.
std::string DidYouMean(std::string_view typed, const std::vector<std::string_view>& known);

}  // namespace rampart::cli
