// Shows a study as tables, as JSON or as a report.
#pragma once

#include <string>

#include "client/cli/command.h"
#include "client/plan/study.h"
#include "client/plan/study_tables.h"

namespace rampart::cli {

void PrintTable(const TextTable& table);

class StudyOutput {
 public:
  // Adds --json and --report.
  void Declare(Flags& flags);

  // Takes a result, so that the simulator's progress line is gone before anything is printed.
  absl::StatusOr<ExitCode> Show(const absl::StatusOr<Study>& study) const;

 private:
  bool json_ = false;
  std::string report_path_;
};

}  // namespace rampart::cli
