// demo: the LinkedIn rollout of Li, Mao and Bojinov, as it was and with a regression.
#include "absl/strings/str_cat.h"
#include "client/cli/connection.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/sim/catalog.h"
#include "core/sim/world.h"
#include "proto/mapping/experiment.h"
#include "proto/mapping/stage.h"

namespace rampart::cli {
namespace {

constexpr std::size_t kReasonWidth = 66;

struct DemoRelease {
  const char* experiment_id;
  const char* scenario;
  const char* title;
};

constexpr DemoRelease kDemoReleases[] = {
    {"linkedin", "linkedin_full", "The release as LinkedIn measured it"},
    {"linkedin-regression", "linkedin_full_harm", "The same release with a 0.8% regression added"},
};

double GainIfAllWereTreated(const Scenario& scenario) {
  double gain = 0;
  for (std::size_t i = 0; i < scenario.populations.size(); ++i) {
    const StageTruth& truth = scenario.metrics[0].stages[i];
    gain +=
        static_cast<double>(scenario.populations[i]) * (truth.treatment_mean - truth.control_mean);
  }
  return gain;
}

// One release on its way through the server.
class DemoRollout {
 public:
  DemoRollout(const client::Client& client, const DemoRelease& release, std::uint64_t seed)
      : client_(client),
        release_(release),
        scenario_(StandardScenario(release.scenario)),
        world_(scenario_, Random(seed)) {}

  absl::Status Run() {
    v1::CreateExperimentRequest request;
    *request.mutable_experiment() = ConfigToProto(scenario_.config);
    request.mutable_experiment()->set_experiment_id(release_.experiment_id);
    request.mutable_experiment()->set_description(release_.title);
    RAMPART_RETURN_IF_ERROR(client_.CreateExperiment(request).status());

    for (std::size_t recorded = 0;; ++recorded) {
      const bool has_data = recorded < scenario_.populations.size();
      RAMPART_ASSIGN_OR_RETURN(
          const v1::RecommendRampResponse advice,
          client_.RecommendRamp(release_.experiment_id,
                                has_data ? scenario_.populations[recorded] : 0));
      RAMPART_ASSIGN_OR_RETURN(const auto budget,
                               client_.EstimateRemainingBudget(release_.experiment_id));
      AddRows(advice, budget.metrics(0).remaining());
      if (!has_data || advice.verdict() != v1::VERDICT_CONTINUE) return absl::OkStatus();
      RAMPART_RETURN_IF_ERROR(Serve(advice));
    }
  }

  void Print() const {
    PrintLine();
    PrintLine(release_.title);
    table_.Print("  ");
    if (true_gain_ >= 0) {
      PrintLine(
          absl::StrCat("  True gain on the simulated users: ", FormatNumber(true_gain_), "."));
      return;
    }
    PrintLine(absl::StrCat("  True loss on the simulated users: ", FormatNumber(-true_gain_),
                           ", or ", FormatPercent(-true_gain_ / scenario_.config.metrics[0].budget),
                           " of the budget."));
    if (const double gain = GainIfAllWereTreated(scenario_); gain < 0) {
      PrintLine(absl::StrCat("  Shipped to everyone for the six stages, it would have lost about ",
                             FormatNumber(-gain), "."));
    }
  }

 private:
  void AddRows(const v1::RecommendRampResponse& advice, double remaining) {
    const std::vector<std::string> reason = WrapText(advice.explanation(), kReasonWidth);
    const bool is_planned = advice.stage() <= scenario_.config.planned_stages;
    table_.AddRow({is_planned ? absl::StrCat(advice.stage()) : "end", FormatNumber(remaining),
                   FormatPercent(advice.treatment_fraction()), reason.front()});
    for (std::size_t i = 1; i < reason.size(); ++i) table_.AddRow({"", "", "", reason[i]});
  }

  absl::Status Serve(const v1::RecommendRampResponse& advice) {
    DrawnStage drawn = world_.Draw(advice.stage(), advice.safe_units());
    true_gain_ += drawn.gains[0];
    v1::RecordStageRequest report =
        ReportToProto(scenario_.config, {.stage = advice.stage(),
                                         .data = std::move(drawn.data),
                                         .intended_fraction = advice.treatment_fraction()});
    report.set_experiment_id(release_.experiment_id);
    return client_.RecordStage(report).status();
  }

  const client::Client& client_;
  const DemoRelease& release_;
  Scenario scenario_;
  World world_;
  double true_gain_ = 0;
  Table table_{{">STAGE", ">BUDGET LEFT", ">SHARE", "REASON"}};
};

class DemoCommand : public Command {
  void Declare(Flags& flags) override {
    flags.Option("--seed", &seed_, "Chooses the simulated outcomes (default 1)").ValueName("N");
    connection_.Declare(flags);
  }

  absl::StatusOr<ExitCode> Run() override {
    RAMPART_ASSIGN_OR_RETURN(const client::Client client, connection_.Connect());
    RAMPART_RETURN_IF_ERROR(client.Ping());
    const RolloutConfig config = StandardScenario(kDemoReleases[0].scenario).config;
    PrintParagraph(absl::StrCat(
        "A six-stage LinkedIn rollout with about 100 million users a stage, from Li, Mao and "
        "Bojinov's \"Balancing Risk and Reward\". The advice comes from a real server; outcomes "
        "are simulated from the paper's means and variances (seed ",
        seed_, ")."));
    PrintLine(absl::StrCat("The budget: at most a ", FormatPercent(config.risk_tolerance),
                           " chance of losing more than ", FormatNumber(config.metrics[0].budget),
                           " of the metric \"", config.metrics[0].name, "\" in all."));
    for (const DemoRelease& release : kDemoReleases) {
      DemoRollout rollout(client, release, seed_);
      RAMPART_RETURN_IF_ERROR(rollout.Run());
      rollout.Print();
    }
    return ExitCode::kOk;
  }

  std::uint64_t seed_ = 1;
  ConnectionFlags connection_;
};

const Registration<DemoCommand> kDemo({
    .name = "demo",
    .group = Group::kRollout,
    .summary = "Take a healthy and a harmful release through a server",
    .details = "It creates the experiments linkedin and linkedin-regression, and fails if either\n"
               "exists. `./dev demo` runs it against a temporary server.",
    .examples = "rampart demo --seed 7",
});

}  // namespace
}  // namespace rampart::cli
