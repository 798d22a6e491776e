#include "core/chart/page.h"

namespace rampart::chart {
namespace {

constexpr char kStylesheet[] = R"css(
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --ink: #1a2029; --muted: #5a6472; --rule: #e2e5ea;
  --axis: #98a1ae; --track: #f0f2f5; --shade: 0.16;
  --blue: #0072b2; --orange: #d98e00; --green: #008a64; --purple: #b85c93; --sky: #3fa5df;
  --red: #c94a00; --grey: #6b7583;
}
@media screen and (prefers-color-scheme: dark) {
  :root {
    --page: #0f1319; --card: #181e27; --ink: #e6eaf0; --muted: #9ba6b5; --rule: #2a323f;
    --axis: #5f6b7c; --track: #222a36; --shade: 0.24;
    --blue: #4da3ec; --orange: #f0b429; --green: #2fc79b; --purple: #dd93be; --sky: #a5dcf7;
    --red: #ff7d4d; --grey: #98a3b3;
  }
}
.blue { --tone: var(--blue); }
.orange { --tone: var(--orange); }
.green { --tone: var(--green); }
.purple { --tone: var(--purple); }
.sky { --tone: var(--sky); }
.red { --tone: var(--red); }
.grey { --tone: var(--grey); }

* { box-sizing: border-box; }
body {
  margin: 0; background: var(--page); color: var(--ink); overflow-wrap: anywhere;
  font: 15px/1.5 system-ui, -apple-system, "Segoe UI", Roboto, "Helvetica Neue", sans-serif;
}
main { max-width: 1120px; margin: 0 auto; padding: 24px 16px 56px; }
h1 { margin: 0 0 4px; font-size: 26px; line-height: 1.25; }
h2 { margin: 32px 0 12px; font-size: 18px; }
h3 { margin: 0; font-size: 15px; }
p { margin: 4px 0 12px; }
a { color: var(--blue); text-decoration: none; }
a:hover { text-decoration: underline; }
code, pre { font: 13px/1.6 ui-monospace, Menlo, Consolas, monospace; }
pre { margin: 8px 0 16px; padding: 12px 14px; border-radius: 8px; background: var(--track); overflow-x: auto; }
.muted { color: var(--muted); }

.card, .chart, .tiles > div, .notice {
  min-width: 0; margin: 0 0 16px; padding: 16px 18px; border: 1px solid var(--rule);
  border-radius: 10px; background: var(--card); break-inside: avoid;
}
.notice {
  border-left: 5px solid var(--tone, var(--orange));
  background: color-mix(in srgb, var(--tone, var(--orange)) 7%, var(--card));
}
.grid, .tiles { display: grid; gap: 16px; margin: 0 0 16px; }
.grid { grid-template-columns: repeat(auto-fit, minmax(min(100%, 400px), 1fr)); }
.tiles { grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }
.grid > *, .tiles > div { margin: 0; }
.tiles dt { color: var(--muted); font-size: 13px; }
.tiles dd { margin: 0; font-size: 24px; font-weight: 600; }
.tiles dd.muted { font-size: 13px; font-weight: 400; }
.badge {
  display: inline-block; padding: 2px 10px; border-radius: 99px; font-size: 13px; font-weight: 600;
  white-space: nowrap; color: color-mix(in srgb, var(--tone) 68%, var(--ink));
  background: color-mix(in srgb, var(--tone) 15%, var(--card));
}

.scroll { overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-size: 14px; overflow-wrap: normal; }
th, td { padding: 9px 10px; text-align: left; }
th { color: var(--muted); font-size: 13px; font-weight: 500; }
tbody tr { border-top: 1px solid var(--rule); }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap; }

.chart figcaption p { margin: 0; font-size: 13px; }
.chart svg { display: block; width: 100%; overflow: visible; }
.chart text { fill: var(--muted); font-size: 12px; }
.frame { padding: 14px 14px 0 46px; }
.frame.wide { padding-left: 68px; }
.frame.widest { padding-left: 104px; }
.plot { height: 190px; }
.plot text { text-anchor: end; }
.x-ticks { height: 22px; text-anchor: middle; }
.x-label, .y-label { color: var(--muted); font-size: 12px; }
.x-label { text-align: center; }
.y-label { margin-top: 6px; }
.rule { stroke: var(--rule); }
.zero { stroke: var(--axis); }
.reference { stroke: var(--tone); stroke-width: 1.5; stroke-dasharray: 4 3; }
path.line {
  fill: none; stroke: var(--tone); stroke-width: 2; stroke-linejoin: round; stroke-linecap: round;
  vector-effect: non-scaling-stroke;
}
path.dashed { stroke-dasharray: 5 5; }
.band { fill: var(--tone); opacity: var(--shade); }
.bar { fill: var(--tone); }
.dot { fill: var(--tone); stroke: var(--tone); stroke-width: 1.5; }
.dot.hollow { fill: var(--card); }
.track { fill: var(--track); }
.whisker { stroke: var(--ink); stroke-width: 1.5; }
.interval { stroke: var(--tone); stroke-width: 4; stroke-linecap: round; }
.rows { padding: 4px 14px 0; }
.row { height: 22px; }
.tall .row { height: 52px; }
.row-label {
  display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 12px; margin: 12px 0 3px;
  font-size: 13px;
}
.legend {
  display: flex; flex-wrap: wrap; gap: 2px 16px; margin: 8px 0 0; padding: 0; list-style: none;
  font-size: 13px;
}
.key { display: inline-block; width: 18px; margin-right: 6px; vertical-align: middle; }
.key.line { border-top: 2px solid var(--tone); }
.key.dashed { border-top-style: dashed; }
.key.area { height: 12px; background: var(--tone); opacity: var(--shade); }
.meter { display: block; width: 100%; height: 5px; border-radius: 3px; background: var(--track); fill: var(--tone); }
)css";

}  // namespace

std::string_view Stylesheet() { return kStylesheet; }

Html Document(std::string_view title, const Html& head, const Html& body) {
  return Markup(
      "<!doctype html>\n<html lang='en'><head><meta charset='utf-8'>"
      "<meta name='viewport' content='width=device-width, initial-scale=1'>"
      "<title>{}</title>{}</head><body>{}</body></html>\n",
      title, head, body);
}

Html StandaloneDocument(std::string_view title, const Html& content) {
  const Html head = Markup(
      "<meta http-equiv='Content-Security-Policy' "
      "content=\"default-src 'none'; style-src 'unsafe-inline'\"><style>{}</style>",
      Markup(kStylesheet));
  return Document(title, head, Markup("<main>{}</main>", content));
}

}  // namespace rampart::chart
