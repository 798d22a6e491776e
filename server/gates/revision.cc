#include "server/gates/revision.h"

#include <memory>
#include <tuple>
#include <utility>

#include "server/base/status_text.h"
#include "server/state/experiment_cursor.h"

namespace rampart::server {
namespace {

// Orders revisions as `rampart drive` does.
std::string SuccessorOf(const Registry& registry, const RevisionName& name,
                        const ExperimentPtr& experiment) {
  const std::string prefix = name.template_id + ".";
  ExperimentPtr latest = experiment;
  ExperimentCursor cursor(registry, prefix);
  while (const ExperimentPtr other = cursor.Next()) {
    if (other->id.find('.', prefix.size()) == std::string::npos &&
        std::tie(other->create_time, other->origin) >
            std::tie(latest->create_time, latest->origin)) {
      latest = other;
    }
  }
  return latest == experiment ? "" : latest->id;
}

void CreateRevision(Registry& registry, const RevisionName& name, const Caller& caller,
                    Done<Revision> done) {
  const absl::StatusOr<ExperimentPtr> source = registry.Find(name.template_id);
  if (!source.ok()) return done(WithContext("template", source.status()));
  const auto request = std::make_shared<v1::CreateExperimentRequest>();
  v1::Experiment& experiment = *request->mutable_experiment();
  experiment = SettingsToProto(**source);
  experiment.set_experiment_id(name.ExperimentId());
  registry.CreateExperiment(*request, caller,
                            [&registry, name, caller, request, done = std::move(done)](
                                const absl::StatusOr<v1::CreateExperimentResponse>& created) {
                              if (!created.ok() && !absl::IsAlreadyExists(created.status())) {
                                return done(created.status());
                              }
                              LoadRevision(registry, name, IfMissing::kFail, caller, done);
                            });
}

}  // namespace

void LoadRevision(Registry& registry, RevisionName name, IfMissing if_missing, Caller caller,
                  Done<Revision> done) {
  registry.WhenFresh([&registry, name = std::move(name), if_missing, caller = std::move(caller),
                      done = std::move(done)](const absl::Status& fresh) {
    if (!fresh.ok()) return done(fresh);
    const absl::StatusOr<ExperimentPtr> found = registry.Find(name.ExperimentId());
    if (absl::IsNotFound(found.status()) && if_missing == IfMissing::kCreate) {
      return CreateRevision(registry, name, caller, done);
    }
    if (!found.ok()) return done(found.status());
    done(Revision{.experiment = *found, .successor = SuccessorOf(registry, name, *found)});
  });
}

void AllowShare(Registry& registry, const Revision& revision, double fraction, IfChanged if_changed,
                Caller caller, std::function<void(absl::Status)> done) {
  const ExperimentState& state = *revision.experiment;
  const auto request = std::make_shared<ApprovalRequest>(
      ApprovalRequest{state.id, fraction, if_changed == IfChanged::kAbort ? state.version : 0});
  registry.ApproveShare(
      *request, std::move(caller),
      [request, done = std::move(done)](const absl::StatusOr<v1::GateApproval>& reply) {
        done(reply.status());
      });
}

}  // namespace rampart::server
