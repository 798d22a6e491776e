#include "core/chart/frame.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <set>

#include "absl/strings/str_cat.h"
#include "core/base/text.h"

namespace rampart::chart {
namespace {

Html HorizontalLine(double percent, std::string_view classes) {
  const std::string y = Coordinate(100 - percent);
  return Markup("<line class='{}' x2='100%' y1='{}%' y2='{}%'/>", classes, y, y);
}

Html ReferenceLines(std::span<const Reference> references, const Scale& scale,
                    Html (*line)(double, std::string_view)) {
  Html lines;
  for (const Reference& reference : references) {
    if (!std::isfinite(reference.value)) continue;
    lines += line(scale.Percent(reference.value),
                  absl::StrCat("reference ", ToAbsl(ColorClass(reference.color))));
  }
  return lines;
}

std::size_t LongestLabel(const Scale& scale) {
  std::size_t longest = 0;
  for (const Tick& tick : scale.ticks()) longest = std::max(longest, tick.label.size());
  return longest;
}

}  // namespace

std::string Coordinate(double percent) { return absl::StrCat(std::round(percent * 100) / 100); }

std::string_view ColorClass(Color color) {
  constexpr std::array kClasses{"blue", "orange", "green", "purple", "sky", "red", "grey"};
  return kClasses.at(static_cast<std::size_t>(color));
}

Html LegendKey(std::string_view label, Color color, std::string_view shape) {
  if (label.empty()) return {};
  return Markup("<li><i class='key {} {}'></i>{}</li>", shape, ColorClass(color), label);
}

Html LegendKeys(std::span<const Reference> references) {
  Html keys;
  std::set<std::string_view> named;
  for (const Reference& reference : references) {
    if (std::isfinite(reference.value) && named.insert(reference.label).second) {
      keys += LegendKey(reference.label, reference.color, "line dashed");
    }
  }
  return keys;
}

Html VerticalLine(double percent, std::string_view classes) {
  const std::string x = Coordinate(percent);
  return Markup("<line class='{}' x1='{}%' x2='{}%' y2='100%'/>", classes, x, x);
}

Html VerticalReferences(std::span<const Reference> references, const Scale& x) {
  return ReferenceLines(references, x, VerticalLine);
}

Html HorizontalReferences(std::span<const Reference> references, const Scale& y) {
  return ReferenceLines(references, y, HorizontalLine);
}

Html BottomAxis(const Scale& x, std::string_view label) {
  // What fits side by side on a phone.
  constexpr std::size_t kMostCharacters = 36;
  const std::size_t stride = 1 + x.ticks().size() * LongestLabel(x) / kMostCharacters;
  Html labels;
  for (std::size_t i = 0; i < x.ticks().size(); i += stride) {
    const Tick& tick = x.ticks()[i];
    labels +=
        Markup("<text x='{}%' y='17'>{}</text>", Coordinate(x.Percent(tick.value)), tick.label);
  }
  return Markup("<svg class='x-ticks' aria-hidden='true'>{}</svg><div class='x-label'>{}</div>",
                labels, label);
}

Html Plot(std::string_view title, const Scale& x, std::string_view x_label, const Scale& y,
          std::string_view y_label, const Html& marks) {
  Html grid;
  for (const Tick& tick : y.ticks()) {
    const double percent = y.Percent(tick.value);
    grid += HorizontalLine(percent, tick.value == 0 ? "zero" : "rule");
    grid += Markup("<text x='-8' y='{}%' dy='4'>{}</text>", Coordinate(100 - percent), tick.label);
  }
  const std::size_t longest = LongestLabel(y);
  const std::string_view gutter = longest <= 5 ? "" : longest <= 8 ? " wide" : " widest";
  return Markup(
      "<div class='y-label'>{}</div><div class='frame{}'>"
      "<svg class='plot' role='img' aria-label='{}'>{}{}</svg>{}</div>",
      y_label, gutter, title, grid, marks, BottomAxis(x, x_label));
}

Html Figure(std::string_view title, std::string_view note, const Html& body, const Html& legend) {
  return Markup("<figure class='chart'><figcaption><h3>{}</h3>{}</figcaption>{}{}</figure>", title,
                note.empty() ? Html() : Markup("<p class='muted'>{}</p>", note), body,
                legend.empty() ? Html() : Markup("<ul class='legend'>{}</ul>", legend));
}

Html Meter(double fraction, Color color) {
  return Markup("<svg class='meter {}' aria-hidden='true'><rect width='{}%' height='100%'/></svg>",
                ColorClass(color), Coordinate(fraction > 0 ? 100 * std::min(fraction, 1.0) : 0));
}

}  // namespace rampart::chart
