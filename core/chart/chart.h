// Charts as HTML with inline SVG. They need the stylesheet of page.h, and no script.
//
// Each fills the width of its container while its text keeps its size. Values that are not finite
// are left out, and long series are thinned with their extremes kept, so that the output is bounded
// by the number of series and rows. All text is escaped. The functions are pure.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/chart/html.h"
#include "core/stats/interval.h"

namespace rampart::chart {

// After the palette of Okabe and Ito, whose colours stay apart for colour-blind readers.
enum class Color { kBlue, kOrange, kGreen, kPurple, kSky, kRed, kGrey };

// The colours in turn.
inline Color ColorAt(std::size_t index) {
  return static_cast<Color>(index % (static_cast<std::size_t>(Color::kGrey) + 1));
}

// The colour's class in the stylesheet.
std::string_view ColorClass(Color color);

enum class Unit {
  kNumber,
  // Ticks fall on whole numbers, as for stages.
  kWhole,
  // Values are fractions: 0.5 reads "50%".
  kPercent,
};

struct Axis {
  std::string label;
  Unit unit = Unit::kNumber;
  // The axis covers these values besides the data, such as {0} or {0, 1}.
  std::vector<double> include;
};

// A dashed line across the chart, named in the legend if it has a label.
struct Reference {
  std::string label;
  double value = 0;
  Color color = Color::kGrey;
};

struct Point {
  double x = 0;
  double y = 0;
  // Shaded around the line: quartiles or an interval.
  std::optional<Interval> band;
};

struct Series {
  // Named in the legend unless empty.
  std::string label;
  // In rising order of x.
  std::vector<Point> points;
  Color color = Color::kBlue;
  bool dashed = false;
};

// In every chart, `note` is a sentence under the title on how to read it.
struct LineChart {
  std::string title;
  std::string note;
  Axis x;
  Axis y;
  std::vector<Series> series;
  // Values of y.
  std::vector<Reference> references;
  // Values of x. Those past the first 50 are left out.
  std::vector<Reference> events;
};

// The share of `values` in each of `bins` equal ranges, at most 200.
struct Histogram {
  std::string title;
  std::string note;
  Axis x;
  std::string y_label;
  std::vector<double> values;
  int bins = 40;
  Color color = Color::kBlue;
  // Values of x.
  std::vector<Reference> references;
};

struct Row {
  std::string label;
  double value = 0;
  std::optional<Interval> interval;
  Color color = Color::kBlue;
};

// A horizontal bar from 0 for each row, with a whisker for its interval.
struct BarChart {
  std::string title;
  std::string note;
  Axis x;
  std::vector<Row> rows;
  std::vector<Reference> references;
};

// A dot and an interval for each row, against zero and a margin. The harmful side is shaded.
struct MarginChart {
  std::string title;
  std::string note;
  Axis x;
  std::vector<Row> rows;
  // Where harm begins on the axis.
  double margin = 0;
  bool harm_is_above = false;
};

// Each returns one <figure>.
Html Render(const LineChart& chart);
Html Render(const Histogram& chart);
Html Render(const BarChart& chart);
Html Render(const MarginChart& chart);

// A small bar filled to `fraction`, which is cut to [0, 1].
Html Meter(double fraction, Color color);

}  // namespace rampart::chart
