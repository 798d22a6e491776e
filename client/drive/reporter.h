// Tells people what drive does: on standard output, and through the webhook.
#pragma once

#include <optional>
#include <string>

#include "client/drive/settings.h"

namespace rampart::cli {

struct DriveEvent {
  std::string experiment_id;
  // "share", "stage", "observing", "dry-run", "warning" or "trouble"; or what is announced: a
  // verdict's short name, "fell-back" or "stuck".
  std::string kind;
  std::string text;
  // The share that drive last put into force, if it has.
  std::optional<double> share;
};

// Not thread-safe.
class Reporter {
 public:
  Reporter(std::optional<Endpoint> webhook, bool json)
      : webhook_(std::move(webhook)), json_(json) {}

  // Prints a line, unless it would repeat the one before.
  void Log(const DriveEvent& event);

  // Also posts it to the webhook. A webhook that fails is logged, and changes nothing else.
  void Announce(const DriveEvent& event);

 private:
  std::optional<Endpoint> webhook_;
  bool json_;
  std::string last_line_;
};

}  // namespace rampart::cli
