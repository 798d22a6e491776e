#include "core/chart/html.h"

namespace rampart::chart {

Html::Html(std::string_view text) {
  markup_.reserve(text.size());
  for (const char c : text) {
    switch (c) {
      case '&':
        markup_ += "&amp;";
        break;
      case '<':
        markup_ += "&lt;";
        break;
      case '>':
        markup_ += "&gt;";
        break;
      case '"':
        markup_ += "&quot;";
        break;
      case '\'':
        markup_ += "&#39;";
        break;
      default:
        // HTML allows no other control characters, and a terminal would obey them.
        if ((static_cast<unsigned char>(c) < ' ' && c != '\n' && c != '\t' && c != '\r') ||
            c == '\x7f') {
          markup_ += "&#xFFFD;";
        } else {
          markup_ += c;
        }
    }
  }
}

Html Html::Fill(std::string_view pattern, std::initializer_list<Html> values) {
  Html filled;
  for (const Html& value : values) {
    const std::size_t slot = pattern.find("{}");
    filled.markup_.append(pattern.substr(0, slot)).append(value.markup_);
    pattern.remove_prefix(slot + 2);
  }
  filled.markup_.append(pattern);
  return filled;
}

}  // namespace rampart::chart
