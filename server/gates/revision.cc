#include "server/gates/revision.h"

#include <algorithm>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"

namespace rampart::server {
namespace {

// Stored experiments hold these words, so they must not change.
constexpr absl::string_view kAllowedOpening = "[gate: allowed ";
constexpr absl::string_view kAllowedMiddle = "% after stage ";

std::string AllowedSentence(const AllowedShare& allowed) {
  return absl::StrFormat("%s%.12g%s%d]", kAllowedOpening, 100 * allowed.fraction, kAllowedMiddle,
                         allowed.stages);
}

// A description, split into the gate's sentence and what people wrote.
struct GateDescription {
  std::optional<AllowedShare> allowed;
  std::string before;
  std::string after;
};

GateDescription SplitDescription(const std::string& description) {
  using Halves = std::pair<absl::string_view, absl::string_view>;
  const auto split = [](absl::string_view text, absl::string_view separator) -> Halves {
    return absl::StrSplit(text, absl::MaxSplits(absl::ByString(separator), 1));
  };
  const auto [before, sentence] = split(description, kAllowedOpening);
  const auto [percent, rest] = split(sentence, kAllowedMiddle);
  const auto [stages, after] = split(rest, "]");
  AllowedShare allowed;
  if (!absl::SimpleAtod(percent, &allowed.fraction) || !absl::SimpleAtoi(stages, &allowed.stages) ||
      allowed.fraction != std::clamp(allowed.fraction, 0.0, 100.0)) {
    return {.after = description.empty() ? "" : " " + description};
  }
  allowed.fraction /= 100;
  return {allowed, std::string(before), std::string(after)};
}

// Orders revisions as `rampart drive` does.
std::string SuccessorOf(const Registry& registry, const RevisionName& name,
                        const ExperimentPtr& experiment) {
  constexpr std::size_t kPage = 1000;
  const std::string prefix = name.template_id + ".";
  ExperimentPtr latest = experiment;
  for (std::vector<ExperimentPtr> page = registry.List(prefix, "", kPage); !page.empty();
       page = registry.List(prefix, page.back()->id, kPage)) {
    for (const ExperimentPtr& other : page) {
      if (other->id.find('.', prefix.size()) == std::string::npos &&
          std::tie(other->create_time, other->origin) >
              std::tie(latest->create_time, latest->origin)) {
        latest = other;
      }
    }
  }
  return latest == experiment ? "" : latest->id;
}

void CreateRevision(Registry& registry, const RevisionName& name, const Caller& caller,
                    Done<Revision> done) {
  const absl::StatusOr<ExperimentPtr> source = registry.Find(name.template_id);
  if (!source.ok()) {
    return done(absl::Status(source.status().code(),
                             absl::StrCat("template: ", source.status().message())));
  }
  const auto request = std::make_shared<v1::CreateExperimentRequest>();
  v1::Experiment& experiment = *request->mutable_experiment();
  experiment = SettingsToProto(**source);
  experiment.set_experiment_id(name.ExperimentId());
  experiment.set_description(AllowedSentence({}));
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
    done(Revision{.experiment = *found,
                  .allowed = SplitDescription((*found)->description).allowed,
                  .successor = SuccessorOf(registry, name, *found)});
  });
}

void AllowShare(Registry& registry, const Revision& revision, double fraction, IfChanged if_changed,
                Caller caller, std::function<void(absl::Status)> done) {
  const ExperimentState& state = *revision.experiment;
  const GateDescription description = SplitDescription(state.description);
  const auto request = std::make_shared<v1::UpdateExperimentRequest>();
  request->mutable_experiment()->set_experiment_id(state.id);
  request->mutable_experiment()->set_description(
      absl::StrCat(description.before, AllowedSentence({fraction, state.rollout.recorded_stages()}),
                   description.after));
  request->mutable_update_mask()->add_paths("description");
  if (if_changed == IfChanged::kAbort) request->set_expected_version(state.version);
  registry.UpdateExperiment(
      *request, std::move(caller),
      [request, done = std::move(done)](const absl::StatusOr<v1::UpdateExperimentResponse>& reply) {
        done(reply.status());
      });
}

}  // namespace rampart::server
