#include <algorithm>
#include <cmath>
#include <span>

#include "absl/strings/str_cat.h"
#include "core/chart/chart.h"
#include "core/chart/frame.h"
#include "core/chart/scale.h"

namespace rampart::chart {
namespace {

// A longer series is cut into this many runs of points, each about two pixels wide.
constexpr std::size_t kMostRuns = 300;
constexpr std::size_t kMostDots = 31;
constexpr std::size_t kMostEvents = 50;

bool IsDrawable(const Point& point) { return std::isfinite(point.x) && std::isfinite(point.y); }

bool HasBand(const Point& point) {
  return point.band && std::isfinite(point.band->lower) && std::isfinite(point.band->upper);
}

// Appends the lowest and the highest point of `run`, both with a band that covers all of its bands.
void AppendExtremes(std::span<const Point> run, std::vector<Point>& kept) {
  const Point* lowest = nullptr;
  const Point* highest = nullptr;
  Extent band;
  for (const Point& point : run) {
    if (!IsDrawable(point)) continue;
    if (lowest == nullptr || point.y < lowest->y) lowest = &point;
    if (highest == nullptr || point.y >= highest->y) highest = &point;
    if (HasBand(point)) band.Add(point.band);
  }
  if (lowest == nullptr) {
    kept.push_back(run.front());
    return;
  }
  for (const Point* point : {std::min(lowest, highest), std::max(lowest, highest)}) {
    kept.push_back({point->x, point->y, band.empty() ? std::nullopt : std::optional(band.range())});
  }
}

std::vector<Point> Thinned(std::span<const Point> points) {
  if (points.size() <= 2 * kMostRuns) return {points.begin(), points.end()};
  std::vector<Point> kept{points.front()};
  const std::span inner = points.subspan(1, points.size() - 2);
  for (std::size_t i = 0; i < kMostRuns; ++i) {
    const std::size_t begin = inner.size() * i / kMostRuns;
    AppendExtremes(inner.subspan(begin, inner.size() * (i + 1) / kMostRuns - begin), kept);
  }
  kept.push_back(points.back());
  return kept;
}

// Draws series on one pair of scales.
struct SeriesPainter {
  const LineChart& chart;
  Scale x;
  Scale y;

  std::string At(double x_value, double y_value) const {
    return absl::StrCat(Coordinate(x.Percent(x_value)), " ", Coordinate(100 - y.Percent(y_value)));
  }

  Html Line(const Series& series, std::span<const Point> points) const {
    std::string path;
    bool joined = false;
    for (const Point& point : points) {
      // "h0" makes a point without neighbours show.
      if (IsDrawable(point)) {
        absl::StrAppend(&path, joined ? "L" : "M", At(point.x, point.y), joined ? "" : "h0");
      }
      joined = IsDrawable(point);
    }
    return Markup("<path class='line {}{}' d='{}'/>", ColorClass(series.color),
                  series.dashed ? " dashed" : "", path);
  }

  Html Band(const Series& series, std::span<const Point> points) const {
    const auto banded = [](const Point& point) { return IsDrawable(point) && HasBand(point); };
    std::string path;
    auto begin = std::find_if(points.begin(), points.end(), banded);
    while (begin != points.end()) {
      const auto end = std::find_if_not(begin, points.end(), banded);
      for (auto point = begin; point != end; ++point) {
        absl::StrAppend(&path, point == begin ? "M" : "L", At(point->x, point->band->upper));
      }
      for (auto point = end; point != begin;) {
        --point;
        absl::StrAppend(&path, "L", At(point->x, point->band->lower));
      }
      path += 'Z';
      begin = std::find_if(end, points.end(), banded);
    }
    if (path.empty()) return {};
    return Markup("<path class='band {}' d='{}'/>", ColorClass(series.color), path);
  }

  std::string Tooltip(const Series& series, const Point& point) const {
    std::string text =
        absl::StrCat(series.label, series.label.empty() ? "" : ", ", chart.x.label, " ",
                     FormatValue(point.x, chart.x.unit), ": ", FormatValue(point.y, chart.y.unit));
    if (HasBand(point)) absl::StrAppend(&text, " (", FormatRange(*point.band, chart.y.unit), ")");
    return text;
  }

  Html Dots(const Series& series) const {
    Html dots;
    if (series.points.size() > kMostDots) return dots;
    for (const Point& point : series.points) {
      if (!IsDrawable(point)) continue;
      dots += Markup("<circle class='dot {}{}' cx='{}%' cy='{}%' r='{}'><title>{}</title></circle>",
                     ColorClass(series.color), series.dashed ? " hollow" : "",
                     Coordinate(x.Percent(point.x)), Coordinate(100 - y.Percent(point.y)),
                     series.dashed ? 4 : 3, Tooltip(series, point));
    }
    return dots;
  }
};

}  // namespace

Html Render(const LineChart& chart) {
  const std::span events(chart.events.data(), std::min(chart.events.size(), kMostEvents));
  Extent xs;
  Extent ys;
  for (const Series& series : chart.series) {
    for (const Point& point : series.points) {
      if (!IsDrawable(point)) continue;
      xs.Add(point.x);
      ys.Add(point.y);
      ys.Add(point.band);
    }
  }
  for (const Reference& event : events) xs.Add(event.value);
  for (const Reference& reference : chart.references) ys.Add(reference.value);
  const SeriesPainter painter{chart, Scale(xs, chart.x), Scale(ys, chart.y)};

  Html bands;
  Html lines;
  Html dots;
  Html legend;
  for (const Series& series : chart.series) {
    const std::vector<Point> points = Thinned(series.points);
    bands += painter.Band(series, points);
    lines += painter.Line(series, points);
    dots += painter.Dots(series);
    legend += LegendKey(series.label, series.color, series.dashed ? "line dashed" : "line");
  }
  legend += LegendKeys(chart.references);
  legend += LegendKeys(events);
  const Html marks =
      Markup("{}{}<svg viewBox='0 0 100 100' preserveAspectRatio='none'>{}{}</svg>{}",
             HorizontalReferences(chart.references, painter.y),
             VerticalReferences(events, painter.x), bands, lines, dots);
  return Figure(chart.title, chart.note,
                Plot(chart.title, painter.x, chart.x.label, painter.y, chart.y.label, marks),
                legend);
}

}  // namespace rampart::chart
