// Self-contained HTML reports.
#pragma once

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "client/plan/study.h"
#include "client/plan/study_tables.h"
#include "core/chart/chart.h"

namespace rampart::cli {

struct LabelledOutcome {
  std::string label;
  SimulationSummary outcome;
};

// Medians by stage. Quartiles are shaded for the first `banded` outcomes.
chart::Html SharesChart(std::string title, const std::vector<LabelledOutcome>& outcomes,
                        std::size_t banded);
chart::Html BudgetUsedChart(std::string title, const std::vector<LabelledOutcome>& outcomes,
                            std::size_t banded);

chart::Html TableToHtml(const TextTable& table);

// The content of a study's report.
chart::Html StudyToHtml(const Study& study);

absl::Status WriteReport(const std::string& path, const std::string& title,
                         const chart::Html& content);

}  // namespace rampart::cli
