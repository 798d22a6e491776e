#include <algorithm>
#include <cmath>

#include "core/chart/chart.h"
#include "core/chart/frame.h"
#include "core/chart/scale.h"

namespace rampart::chart {
namespace {

constexpr int kMostBins = 200;

// The share of the finite values in each equal part of the axis.
std::vector<double> BinShares(const std::vector<double>& values, const Scale& x, int bins) {
  std::vector<double> shares(bins);
  const auto finite = std::ranges::count_if(values, [](double v) { return std::isfinite(v); });
  for (const double value : values) {
    if (!std::isfinite(value)) continue;
    const int bin = std::min(bins - 1, static_cast<int>(x.Percent(value) * bins / 100));
    shares[bin] += 1 / static_cast<double>(finite);
  }
  return shares;
}

}  // namespace

Html Render(const Histogram& chart) {
  Extent xs;
  for (const double value : chart.values) xs.Add(value);
  for (const Reference& reference : chart.references) xs.Add(reference.value);
  const Scale x(xs, chart.x);
  const int bins = std::clamp(chart.bins, 1, kMostBins);
  const std::vector<double> shares = BinShares(chart.values, x, bins);
  Extent ys;
  for (const double share : shares) ys.Add(share);
  const Scale y(ys, {.unit = Unit::kPercent, .include = {0}});

  Html marks;
  const double width = 100.0 / bins;
  for (int i = 0; i < bins; ++i) {
    if (shares[i] == 0) continue;
    // A rare value, such as an overrun, must not vanish.
    const double height = std::max(0.6, y.Percent(shares[i]));
    marks += Markup(
        "<rect class='bar {}' x='{}%' y='{}%' width='{}%' height='{}%'><title>{}</title></rect>",
        ColorClass(chart.color), Coordinate((i + 0.05) * width), Coordinate(100 - height),
        Coordinate(0.9 * width), Coordinate(height), FormatValue(shares[i], Unit::kPercent));
  }
  marks += VerticalReferences(chart.references, x);
  return Figure(chart.title, chart.note,
                Plot(chart.title, x, chart.x.label, y, chart.y_label, marks),
                LegendKeys(chart.references));
}

}  // namespace rampart::chart
