// The account of the risk tolerance: what each stage may take, and what the stages took.
#pragma once

#include "absl/status/status.h"
#include "core/base/archive.h"
#include "core/config/config.h"
#include "core/ramp/stage.h"

namespace rampart {

// A value. Each charge is fixed before its stage's outcomes and the product of (1 - charge) never
// falls below 1 - risk_tolerance, which is what makes the promise hold over the whole rollout.
class Ledger {
 public:
  // The most risk that `stage`, the next one, may take.
  double Allowance(const RolloutConfig& config, int stage) const;

  // Splits a stage's real risk at its allowance.
  static RiskCharge Price(double risk, double allowance);
  void Charge(const RiskCharge& charge);

  double RemainingTolerance(const RolloutConfig& config) const;
  double excess_risk() const { return excess_risk_; }

  // Whether the schedule's stages after `recorded_stages` fit in what is left.
  absl::Status CheckSchedule(const RolloutConfig& config, int recorded_stages) const;

  void Transfer(Archive& archive) { archive(spent_hazard_, excess_risk_); }

 private:
  double RemainingHazard(const RolloutConfig& config) const;

  // A risk p is the hazard -log(1 - p). Hazards add, and keep their precision at 1e-9.
  double spent_hazard_ = 0;
  double excess_risk_ = 0;
};

}  // namespace rampart
