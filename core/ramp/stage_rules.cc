#include "core/ramp/stage_rules.h"

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "core/base/status_macros.h"
#include "core/ramp/shares.h"
#include "core/ramp/stage_intake.h"

namespace rampart {
namespace {

// A stage at this part of the highest allowed share counts as one at the cap.
constexpr double kAboutTheCap = 0.9;
// Of the units treated in an average stage so far.
constexpr double kSmallestPromotingStage = 0.25;

LastStage DescribeLastStage(const RolloutState& state, const StageReceipt& receipt) {
  // Without sound counts or a stated share, the share is not known. It was at most the advice, but
  // nothing shows that it ever rose above the share before.
  const bool sound = receipt.quality == StageQuality::kSound;
  const double hold_fraction = receipt.intended_fraction.value_or(
      sound ? receipt.observed_fraction
            : std::min(receipt.advised_fraction, state.last_stage.hold_fraction));
  const bool unseen = receipt.observed.metrics[LeadMetric(*state.config)].Units() == 0;
  return {.fraction = receipt.intended_fraction.value_or(unseen ? hold_fraction
                                                                : receipt.observed_fraction),
          .hold_fraction = hold_fraction,
          .observed_fraction = receipt.observed_fraction,
          .advised_fraction = receipt.advised_fraction,
          .quality = receipt.quality,
          .overridden = receipt.overridden};
}

// The share that was really seen counts, and a handful of units is no trial at any share.
bool WasATrialAtTheCap(const RolloutState& state, const StageData& observed) {
  const RolloutConfig& config = *state.config;
  for (std::size_t i = 0; i < observed.metrics.size(); ++i) {
    const double usual = state.totals[i].treatment.count() / state.recorded_stages;
    if (!observed.metrics[i].HasBothArms() ||
        observed.metrics[i].treatment.count() < kSmallestPromotingStage * usual) {
      return false;
    }
  }
  return state.last_stage.quality == StageQuality::kSound &&
         state.last_stage.observed_fraction >=
             kAboutTheCap * RoundDownToStep(config, config.max_fraction);
}

}  // namespace

// Random assignment treats a few more units than advised half of the time; that is no override.
bool IsOverride(const RolloutConfig& config, const Advice& advice, const StageReceipt& receipt) {
  if (advice.verdict == Verdict::kPromote) return false;
  if (receipt.quality == StageQuality::kNoControl) return true;
  const double treated = receipt.observed.metrics[LeadMetric(config)].treatment.count();
  if (advice.verdict == Verdict::kRollBack) return treated > 0;
  const double safe = static_cast<double>(advice.safe_units) /
                      static_cast<double>(advice.population) *
                      config.GuardrailAt(LeadMetric(config)).stage_population;
  return receipt.risk.excess > 0 && treated > safe + 3 * std::sqrt(safe);
}

absl::Status LearnFromStage(const StageReceipt& receipt, const ShouldStop& should_stop,
                            RolloutState& state) {
  std::unique_ptr<Model> model = state.model->Clone();
  RAMPART_RETURN_IF_ERROR(model->Observe(*state.config, receipt.observed, should_stop));
  state.model = std::move(model);
  state.evidence.Observe(*state.config, receipt.observed, receipt.quality == StageQuality::kSound);
  state.ledger.Charge(receipt.risk);
  state.last_stage = DescribeLastStage(state, receipt);
  ++state.recorded_stages;
  return absl::OkStatus();
}

Conclusion DrawConclusion(const RolloutState& state, const StageData& observed,
                          bool spans_revision) {
  const RolloutConfig& config = *state.config;
  if (state.conclusion == Conclusion::kRolledBack || state.evidence.FindHarm(config)) {
    return Conclusion::kRolledBack;
  }
  const bool earned =
      !spans_revision && WasATrialAtTheCap(state, observed) && state.evidence.ShowsSafety(config);
  return earned ? Conclusion::kPromoted : state.conclusion;
}

void Conclude(Conclusion conclusion, RolloutState& state) {
  if (conclusion == Conclusion::kRolledBack && state.conclusion != conclusion) {
    state.harmed_guardrail = static_cast<int>(state.evidence.FindHarm(*state.config).value_or(0));
  }
  state.conclusion = conclusion;
}

absl::Status ForgetEffect(const ShouldStop& should_stop, RolloutState& state) {
  std::unique_ptr<Model> model = state.model->Clone();
  RAMPART_RETURN_IF_ERROR(model->ForgetEffect(*state.config, should_stop));
  state.model = std::move(model);
  state.evidence.ForgetEffect();
  return absl::OkStatus();
}

absl::Status ForgetUnlessHarmful(const ShouldStop& should_stop, RolloutState& state) {
  if (state.evidence.FindHarm(*state.config)) return absl::OkStatus();
  return ForgetEffect(should_stop, state);
}

}  // namespace rampart
