// One table for both directions of an enum's mapping.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <utility>

namespace rampart {

// Each value of `Core` appears in the table. Where it appears twice, the first is the one sent.
template <typename Core, typename Wire, std::size_t kSize>
using EnumTable = std::array<std::pair<Core, Wire>, kSize>;

template <typename Core, typename Wire, std::size_t kSize>
Wire ToWire(const EnumTable<Core, Wire, kSize>& table, Core value) {
  for (const auto& [core, wire] : table) {
    if (core == value) return wire;
  }
  return Wire{};
}

template <typename Core, typename Wire, std::size_t kSize>
std::optional<Core> FromWire(const EnumTable<Core, Wire, kSize>& table, Wire value) {
  for (const auto& [core, wire] : table) {
    if (wire == value) return core;
  }
  return std::nullopt;
}

}  // namespace rampart
