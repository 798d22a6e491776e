// The parts that all charts share. Internal to the charts.
//
// Positions are percentages of the plot, so that it stretches while text and dots do not. Nothing
// uses a style attribute, which a strict content security policy forbids.
#pragma once

#include <span>
#include <string>
#include <string_view>

#include "core/chart/chart.h"
#include "core/chart/scale.h"

namespace rampart::chart {

// With at most two decimals.
std::string Coordinate(double percent);

// An entry of a legend; nothing for an empty label. `shape` is "line", "line dashed" or "area".
Html LegendKey(std::string_view label, Color color, std::string_view shape);
Html LegendKeys(std::span<const Reference> references);

Html VerticalLine(double percent, std::string_view classes);
Html VerticalReferences(std::span<const Reference> references, const Scale& x);
Html HorizontalReferences(std::span<const Reference> references, const Scale& y);

// The ticks and the name of a horizontal axis, to go below what it measures.
Html BottomAxis(const Scale& x, std::string_view label);

// `marks` within two axes.
Html Plot(std::string_view title, const Scale& x, std::string_view x_label, const Scale& y,
          std::string_view y_label, const Html& marks);

Html Figure(std::string_view title, std::string_view note, const Html& body, const Html& legend);

}  // namespace rampart::chart
