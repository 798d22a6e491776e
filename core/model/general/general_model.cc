#include "core/model/general/general_model.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "core/base/field_checks.h"
#include "core/base/status_macros.h"
#include "core/config/limits.h"
#include "core/model/general/draw_forecasts.h"
#include "core/model/general/shortfall.h"

namespace rampart {
namespace {

// One standard error is counted against the size. Cantelli's bound has room for the rest.
constexpr double kOwnDrawsConfidence = 0.84;
constexpr int kDrawsBetweenPolls = 256;
constexpr double kDrawnIntervalTail = 0.025;

// All that is kept of the Monte Carlo for one guardrail.
struct GuardrailSummary {
  bool has_forecast = false;
  ForecastComponent forecast;
  Belief belief;
  double total_gain_variance = 0;
  // The total gain up to the last revision of the treatment.
  MeanAndVariance settled;

  void Transfer(Archive& archive) {
    archive(has_forecast, forecast.mean0, forecast.mean1, forecast.variance0, forecast.variance1,
            forecast.variance2, belief.total_gain, belief.total_gain_interval.lower,
            belief.total_gain_interval.upper, belief.plug_in_gain, belief.overrun_probability,
            belief.unit_gain, belief.unit_gain_interval.lower, belief.unit_gain_interval.upper,
            total_gain_variance, settled.mean, settled.variance);
  }
};

MeanAndVariance MomentsOfDraws(const std::vector<double>& draws) {
  const auto count = static_cast<double>(draws.size());
  double sum = 0;
  double squares = 0;
  for (const double draw : draws) sum += draw - draws.front();
  const double mean = draws.front() + sum / count;
  for (const double draw : draws) squares += (draw - mean) * (draw - mean);
  return {mean, squares / count};
}

Interval CentralIntervalOfDraws(std::vector<double> draws) {
  const auto tail =
      static_cast<std::ptrdiff_t>(kDrawnIntervalTail * static_cast<double>(draws.size()));
  const auto lower = draws.begin() + tail;
  const auto upper = draws.end() - 1 - tail;
  std::nth_element(draws.begin(), lower, draws.end());
  std::nth_element(lower + 1, upper, draws.end());
  return {*lower, *upper};
}

void SummarizeDraws(GainDraws draws, double budget, GuardrailSummary& summary) {
  const DrawForecasts forecasts = ForecastFromDraws(draws, budget, kOwnDrawsConfidence);
  summary.has_forecast = !forecasts.cautious.components.empty();
  summary.forecast = summary.has_forecast ? forecasts.cautious.components[0] : ForecastComponent{};

  const MeanAndVariance total = MomentsOfDraws(draws.past_gains);
  summary.total_gain_variance = total.variance;
  Belief& belief = summary.belief;
  belief.total_gain = total.mean;
  belief.overrun_probability =
      1 - forecasts.surviving_draws / static_cast<double>(draws.past_gains.size());
  belief.unit_gain = MomentsOfDraws(draws.unit_gain_means).mean;
  belief.total_gain_interval = CentralIntervalOfDraws(std::move(draws.past_gains));
  belief.unit_gain_interval = CentralIntervalOfDraws(std::move(draws.unit_gain_means));
}

// Also false for NaN. Sums of squares of such numbers stay finite.
bool IsUsableDraw(double number) { return std::abs(number) < 1e140; }

// The units that a guardrail has treated, from the treated units of each metric.
template <typename CountOf>
double GuardedUnits(const RolloutConfig& config, std::size_t guardrail, CountOf count_of) {
  if (!config.HasCombinedCost()) return count_of(guardrail);
  double most = 0;
  for (std::size_t i = 0; i < config.metrics.size(); ++i) most = std::max(most, count_of(i));
  return most;
}

class GeneralModel final : public Model {
 public:
  GeneralModel(const RolloutConfig& config, std::shared_ptr<const OutcomeModel> prior,
               std::shared_ptr<const Cost> cost)
      : prior_(std::move(prior)),
        cost_(std::move(cost)),
        outcomes_(prior_->Clone()),
        treated_(config.metrics.size()),
        guardrails_(config.GuardrailCount()) {}

  GeneralModel(const GeneralModel& other)
      : Model(other),
        prior_(other.prior_),
        cost_(other.cost_),
        outcomes_(other.outcomes_->Clone()),
        treated_(other.treated_),
        guardrails_(other.guardrails_) {}

  std::unique_ptr<Model> Clone() const override { return std::make_unique<GeneralModel>(*this); }

  absl::Status Observe(const RolloutConfig& config, const StageData& stage,
                       const ShouldStop& should_stop) override {
    RAMPART_RETURN_IF_ERROR(outcomes_->Observe(config, stage));
    for (std::size_t i = 0; i < treated_.size(); ++i) treated_[i].Merge(stage.metrics[i].treatment);
    RAMPART_RETURN_IF_ERROR(Prepare(config, should_stop));
    for (std::size_t i = 0; i < guardrails_.size(); ++i) {
      Belief& belief = guardrails_[i].belief;
      belief.plug_in_gain += belief.unit_gain * GuardedUnits(config, i, [&](std::size_t metric) {
                               return stage.metrics[metric].treatment.count();
                             });
    }
    return absl::OkStatus();
  }

  // Both arms start afresh, which makes what was spent independent of all that follows.
  absl::Status ForgetEffect(const RolloutConfig& config, const ShouldStop& should_stop) override {
    // With nobody treated since, settling again would only add Monte Carlo error.
    if (!std::ranges::all_of(treated_, &Moments::empty)) {
      for (GuardrailSummary& guardrail : guardrails_) {
        guardrail.settled = {guardrail.belief.total_gain, guardrail.total_gain_variance};
      }
    }
    outcomes_ = prior_->Clone();
    std::ranges::fill(treated_, Moments());
    return Prepare(config, should_stop);
  }

  absl::Status Prepare(const RolloutConfig& config, const ShouldStop& should_stop) override {
    RAMPART_ASSIGN_OR_RETURN(std::vector<GainDraws> draws, DrawGains(config, should_stop));
    for (std::size_t i = 0; i < guardrails_.size(); ++i) {
      RAMPART_RETURN_IF_ERROR(CheckDeadline(should_stop));
      SummarizeDraws(std::move(draws[i]), config.GuardrailAt(i).budget, guardrails_[i]);
    }
    return absl::OkStatus();
  }

  Forecast ForecastNextStage(const RolloutConfig& /*config*/,
                             std::size_t guardrail) const override {
    Forecast forecast{.tail = Tail::kCantelli};
    if (guardrails_[guardrail].has_forecast) {
      forecast.components.push_back(guardrails_[guardrail].forecast);
    }
    return forecast;
  }

  Belief Estimate(const RolloutConfig& /*config*/, std::size_t guardrail) const override {
    return guardrails_[guardrail].belief;
  }

  void Transfer(Archive& archive) override { archive(*outcomes_, treated_, guardrails_); }

 private:
  static absl::Status CheckDeadline(const ShouldStop& should_stop) {
    if (!should_stop || !should_stop()) return absl::OkStatus();
    return absl::DeadlineExceededError(
        "the posterior draws were not finished in time; allow longer, or use fewer general.draws");
  }

  absl::StatusOr<std::vector<GainDraws>> DrawGains(const RolloutConfig& config,
                                                   const ShouldStop& should_stop) const {
    const PosteriorSampler sample = outcomes_->Posterior(config);
    const std::vector<double> column(config.general.draws);
    std::vector<GainDraws> gains(guardrails_.size(), {column, column, column});
    std::vector<double> units;
    for (std::size_t i = 0; i < guardrails_.size(); ++i) {
      units.push_back(GuardedUnits(config, i, [&](std::size_t m) { return treated_[m].count(); }));
    }
    ParameterDraw next(treated_.size());
    ParameterDraw past = next;
    for (int row = 0; row < config.general.draws; ++row) {
      if (row % kDrawsBetweenPolls == 0) RAMPART_RETURN_IF_ERROR(CheckDeadline(should_stop));
      // A stream for each draw: similar data then give similar draws, and so similar answers.
      Random random(config.general.seed, row);
      sample(random, next);
      past = next;
      PutTreatedOutcomes(config.HasCombinedCost() ? units.front() : 0, past.treatment);
      for (std::size_t i = 0; i < guardrails_.size(); ++i) {
        const UnitGain unit = cost_->Gain(config, i, next);
        const double total = ImputeTotalGain(config, i, units[i], past, random);
        if (!IsUsableDraw(unit.mean) || !IsUsableDraw(unit.variance) || unit.variance < 0 ||
            !IsUsableDraw(total)) {
          return absl::InvalidArgumentError(
              "general: the model and the cost gave a gain or a variance that is out of range");
        }
        gains[i].unit_gain_means[row] = unit.mean;
        gains[i].unit_gain_variances[row] = unit.variance;
        gains[i].past_gains[row] = total;
      }
    }
    return gains;
  }

  // The treated units' outcomes were seen, so their own means replace the drawn ones. A metric that
  // saw fewer than `units` keeps the drawn mean for the rest.
  void PutTreatedOutcomes(double units, ArmOutcomes& treatment) const {
    for (std::size_t i = 0; i < treated_.size(); ++i) {
      if (treated_[i].empty()) continue;
      const double unseen = 1 - treated_[i].count() / std::max(units, treated_[i].count());
      treatment.Set(i, treated_[i].mean() + unseen * (treatment.Mean(i) - treated_[i].mean()),
                    treatment.Variance(i));
    }
  }

  // One normal draw stands for the untreated outcomes of all treated units, however many they are.
  double ImputeTotalGain(const RolloutConfig& config, std::size_t guardrail, double units,
                         const ParameterDraw& past, Random& random) const {
    MeanAndVariance total = guardrails_[guardrail].settled;
    if (units > 0) {
      const UnitGain unit = cost_->Gain(config, guardrail, past);
      total.mean += units * unit.mean;
      total.variance += units * unit.counterfactual_variance.value_or(unit.variance);
    }
    return total.variance == 0 ? total.mean
                               : total.mean + std::sqrt(total.variance) * random.Normal();
  }

  std::shared_ptr<const OutcomeModel> prior_;
  std::shared_ptr<const Cost> cost_;
  std::unique_ptr<OutcomeModel> outcomes_;
  // Each metric's treated outcomes since the last revision.
  std::vector<Moments> treated_;
  std::vector<GuardrailSummary> guardrails_;
};

absl::Status CheckPriorMeans(const MetricConfig& metric) {
  if (metric.kind == MetricKind::kContinuous) return absl::OkStatus();
  const double most = metric.kind == MetricKind::kBinary ? 1 : kMaxMagnitude;
  const Field list = "metrics";
  const Field field = list.Named(metric.name);
  RAMPART_RETURN_IF_ERROR(
      RequireBetween(field / "control_prior.mean", metric.ControlPrior().mean, 0, most));
  return RequireBetween(field / "treatment_prior.mean", metric.TreatmentPrior().mean, 0, most);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Model>> MakeGeneralModel(const RolloutConfig& config) {
  for (const MetricConfig& metric : config.metrics) {
    RAMPART_RETURN_IF_ERROR(CheckPriorMeans(metric));
  }
  return MakeGeneralModel(config, MakeConjugateModel(config), MakeCost(config.general.cost));
}

std::unique_ptr<Model> MakeGeneralModel(const RolloutConfig& config,
                                        std::unique_ptr<OutcomeModel> outcomes,
                                        std::shared_ptr<const Cost> cost) {
  return std::make_unique<GeneralModel>(config, std::move(outcomes), std::move(cost));
}

}  // namespace rampart
