// The charts that have a labelled row for each value.
#include <algorithm>
#include <cmath>

#include "absl/strings/str_cat.h"
#include "core/chart/chart.h"
#include "core/chart/frame.h"
#include "core/chart/scale.h"

namespace rampart::chart {
namespace {

// Covers zero, the rows and the references.
Extent RowExtent(const std::vector<Row>& rows, const std::vector<Reference>& references) {
  Extent extent;
  extent.Add(0);
  for (const Row& row : rows) {
    extent.Add(row.value);
    extent.Add(row.interval);
  }
  for (const Reference& reference : references) extent.Add(reference.value);
  return extent;
}

// From one percentage of the width to another, in either order.
Html Span(std::string_view classes, double from, double to, int top, int height) {
  return Markup("<rect class='{}' x='{}%' width='{}%' y='{}%' height='{}%'/>", classes,
                Coordinate(std::min(from, to)), Coordinate(std::abs(to - from)), top, height);
}

Html IntervalLine(std::string_view classes, const Row& row, const Scale& x) {
  if (!row.interval || std::isnan(row.interval->lower) || std::isnan(row.interval->upper)) {
    return {};
  }
  return Markup("<line class='{}' x1='{}%' x2='{}%' y1='50%' y2='50%'/>", classes,
                Coordinate(x.Percent(row.interval->lower)),
                Coordinate(x.Percent(row.interval->upper)));
}

Html LabelledRow(const Row& row, Unit unit, const Html& marks) {
  const bool has_value = std::isfinite(row.value);
  std::string range;
  if (row.interval) range = FormatRange(*row.interval, unit);
  if (row.interval && has_value) range = absl::StrCat(" (", range, ")");
  return Markup(
      "<div class='row-label'><span>{}</span><span><b>{}</b>{}</span></div>"
      "<svg class='row {}' aria-hidden='true'>{}</svg>",
      row.label, has_value || !row.interval ? FormatValue(row.value, unit) : "", range,
      ColorClass(row.color), marks);
}

Html RowsWithAxis(std::string_view classes, const Html& rows, const Scale& x, const Axis& axis) {
  return Markup("<div class='{}'>{}{}</div>", classes, rows, BottomAxis(x, axis.label));
}

}  // namespace

Html Render(const BarChart& chart) {
  const Scale x(RowExtent(chart.rows, chart.references), chart.x);
  Html rows;
  for (const Row& row : chart.rows) {
    Html marks = Span("track", 0, 100, 15, 70);
    if (std::isfinite(row.value)) marks += Span("bar", x.Percent(0), x.Percent(row.value), 15, 70);
    marks += IntervalLine("whisker", row, x);
    marks += VerticalReferences(chart.references, x);
    rows += LabelledRow(row, chart.x.unit, marks);
  }
  return Figure(chart.title, chart.note, RowsWithAxis("rows", rows, x, chart.x),
                LegendKeys(chart.references));
}

Html Render(const MarginChart& chart) {
  const std::vector<Reference> margin{
      {"Margin " + FormatValue(chart.margin, chart.x.unit), chart.margin, Color::kRed}};
  Extent extent = RowExtent(chart.rows, margin);
  // Some of each side always shows.
  const Interval range = extent.range();
  const double room = (range.upper - range.lower) / 25;
  extent.Add(Interval{range.lower - room, range.upper + room});
  const Scale x(extent, chart.x);
  Html backdrop = Span("track", 0, 100, 0, 100);
  if (std::isfinite(chart.margin)) {
    backdrop += Span("band red", x.Percent(chart.margin), chart.harm_is_above ? 100 : 0, 0, 100);
  }
  backdrop += VerticalLine(x.Percent(0), "zero");
  backdrop += VerticalReferences(margin, x);

  Html rows;
  for (const Row& row : chart.rows) {
    Html marks = backdrop;
    marks += IntervalLine("interval", row, x);
    if (std::isfinite(row.value)) {
      marks +=
          Markup("<circle class='dot' cx='{}%' cy='50%' r='5'/>", Coordinate(x.Percent(row.value)));
    }
    rows += LabelledRow(row, chart.x.unit, marks);
  }
  Html legend = LegendKeys(margin);
  legend += LegendKey("Worse than the margin", Color::kRed, "area");
  return Figure(chart.title, chart.note, RowsWithAxis("rows tall", rows, x, chart.x), legend);
}

}  // namespace rampart::chart
