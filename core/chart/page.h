// The look that the dashboard and the reports share.
#pragma once

#include <string_view>

#include "core/chart/html.h"

namespace rampart::chart {

// Light or dark, as the reader's system is. It styles the charts, plain elements and these classes:
// - card: a panel; a chart is one already
// - grid: children side by side, or stacked on a phone
// - tiles: a <dl> of headline figures, each a <div> of <dt>, <dd> and an optional muted <dd>
// - scroll: a wrapper in which a wide table scrolls
// - number: a table cell aligned for figures
// - muted: secondary text
// - notice, badge: a remark that stands out, and a short label; add a ColorClass to either
std::string_view Stylesheet();

// A whole page. `head` must bring the stylesheet.
Html Document(std::string_view title, const Html& head, const Html& body);

// A page that needs no other file and may load none, with `content` as its <main>.
Html StandaloneDocument(std::string_view title, const Html& content);

}  // namespace rampart::chart
