// Each revision of a workload has an experiment of its own, TEMPLATE.REVISION, copied from a
// template experiment. All that the gates remember is in that experiment, so replicas agree.
#pragma once

#include <functional>
#include <string>

#include "absl/status/status.h"
#include "server/state/registry.h"

namespace rampart::server {

struct RevisionName {
  std::string template_id;
  // Without a dot.
  std::string revision;

  std::string ExperimentId() const { return template_id + "." + revision; }
};

struct Revision {
  ExperimentPtr experiment;
  // The id of a later revision of the same template, if any. Only the latest gets stages recorded.
  std::string successor;
};

enum class IfMissing { kFail, kCreate };

// Reads the revision as any replica last wrote it. NOT_FOUND names what is missing.
void LoadRevision(Registry& registry, RevisionName name, IfMissing if_missing, Caller caller,
                  Done<Revision> done);

enum class IfChanged { kAbort, kProceed };

// Durably notes that `fraction` is allowed. With IfChanged::kAbort, of several calls for one state
// of the experiment at most one succeeds, and the others get ABORTED.
void AllowShare(Registry& registry, const Revision& revision, double fraction, IfChanged if_changed,
                Caller caller, std::function<void(absl::Status)> done);

}  // namespace rampart::server
