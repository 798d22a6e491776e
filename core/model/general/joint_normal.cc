#include "core/model/general/joint_normal.h"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "core/config/limits.h"

namespace rampart {
namespace {

// Unaligned and of bounded size: a draw allocates nothing.
using MetricMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::DontAlign,
                                   int{kMaxMetrics}, int{kMaxMetrics}>;

// Rounded figures may put a correlation this far past what is possible.
constexpr double kCorrelationSlack = 1e-3;
// Counts from a monitoring system may differ by this part and still be of the same units.
constexpr double kSameUnitsSlack = 0.01;

const Moments& SampleOf(const StageData& stage, std::size_t metric, StageArm arm) {
  const MetricSample& sample = stage.metrics[metric];
  return arm == StageArm::kControl ? sample.control : sample.treatment;
}

// A stage may leave out a variance that the settings know.
double SampleVariance(const RolloutConfig& config, const StageData& stage, std::size_t metric,
                      StageArm arm) {
  const double variance = SampleOf(stage, metric, arm).variance();
  const std::optional<ArmVariances>& known = config.metrics[metric].known_variance;
  if (variance > 0 || !known) return variance;
  return arm == StageArm::kControl ? known->control : known->treatment;
}

// The correlations among `indices`, or nothing unless the stage gives them all.
absl::StatusOr<std::optional<MetricMatrix>> CorrelationsOf(const RolloutConfig& config,
                                                           const StageData& stage, StageArm arm,
                                                           std::span<const std::size_t> indices) {
  const char* const arm_name = arm == StageArm::kControl ? "control" : "treatment";
  const auto size = std::ssize(indices);
  const auto position = [&](std::size_t metric) {
    return std::ranges::find(indices, metric) - indices.begin();
  };
  MetricMatrix correlations = MetricMatrix::Identity(size, size);
  Eigen::Index given = 0;
  for (const MetricCovariance& pair : stage.covariances) {
    const double covariance = arm == StageArm::kControl ? pair.control : pair.treatment;
    const auto i = position(pair.first);
    const auto j = position(pair.second);
    if (i == size || j == size) continue;
    const double largest = std::sqrt(SampleVariance(config, stage, pair.first, arm) *
                                     SampleVariance(config, stage, pair.second, arm));
    if (std::abs(covariance) > largest * (1 + kCorrelationSlack)) {
      return absl::InvalidArgumentError(absl::StrCat(
          "covariances: the ", arm_name, " covariance of ", Quote(config.metrics[pair.first].name),
          " and ", Quote(config.metrics[pair.second].name), " is ", FormatNumber(covariance),
          ", but their variances allow at most ", FormatNumber(largest), " either way"));
    }
    correlations(i, j) = correlations(j, i) = largest > 0 ? covariance / largest : 0;
    ++given;
  }
  if (given < size * (size - 1) / 2) return std::nullopt;

  MetricMatrix slackened = correlations;
  slackened.diagonal().array() += 2 * kCorrelationSlack;
  if (slackened.llt().info() != Eigen::Success) {
    return absl::InvalidArgumentError(
        absl::StrCat("covariances: the ", arm_name, " covariances contradict each other: ",
                     "they give some sum of the metrics a negative variance"));
  }
  return correlations;
}

// A matrix B such that B B' is inverse-Wishart with scale `root` root', by Bartlett's
// decomposition.
MetricMatrix DrawCovarianceRoot(const MetricMatrix& root, double degrees, Random& random) {
  MetricMatrix drawn = root;
  for (Eigen::Index i = 0; i < root.cols(); ++i) {
    for (Eigen::Index j = 0; j < i; ++j) drawn.col(i) -= random.Normal() * drawn.col(j);
    drawn.col(i) /= std::sqrt(random.ChiSquared(degrees - static_cast<double>(i)));
  }
  return drawn;
}

struct JointNormalSampler {
  std::vector<std::size_t> indices;
  std::vector<NormalInverseGamma> marginals;
  // Of the scale, in units that give every metric an expected variance of 1.
  MetricMatrix root;
  double degrees = 0;

  void operator()(Random& random, ArmOutcomes& outcomes) const {
    MetricMatrix drawn = DrawCovarianceRoot(root, degrees, random);
    MetricMatrix scores(1, drawn.cols());
    for (Eigen::Index i = 0; i < drawn.cols(); ++i) scores(0, i) = random.Normal();
    for (Eigen::Index i = 0; i < drawn.rows(); ++i) {
      const NormalInverseGamma& marginal = marginals[i];
      if (marginal.variance_known) drawn.row(i).normalize();
      drawn.row(i) *= std::sqrt(marginal.variance);
      const double error = drawn.row(i).dot(scores.row(0)) / std::sqrt(marginal.units);
      outcomes.Set(indices[i], marginal.mean + error, drawn.row(i).squaredNorm());
      for (Eigen::Index j = 0; j < i; ++j) {
        outcomes.SetCovariance(indices[i], indices[j], drawn.row(i).dot(drawn.row(j)));
      }
    }
  }
};

}  // namespace

std::vector<std::size_t> ContinuousMetrics(const RolloutConfig& config) {
  std::vector<std::size_t> indices;
  for (std::size_t i = 0; i < config.metrics.size(); ++i) {
    if (config.metrics[i].kind == MetricKind::kContinuous) indices.push_back(i);
  }
  return indices;
}

absl::Status JointScatter::Observe(const RolloutConfig& config, const StageData& stage,
                                   StageArm arm) {
  const std::vector<std::size_t> indices = ContinuousMetrics(config);
  double most = 0;
  double fewest = kMaxCount;
  for (const std::size_t metric : indices) {
    most = std::max(most, SampleOf(stage, metric, arm).count());
    fewest = std::min(fewest, SampleOf(stage, metric, arm).count());
  }
  // One unit has no covariances to give.
  if (most <= 1) return absl::OkStatus();
  std::optional<MetricMatrix> correlations;
  if (fewest > 1 && fewest >= most * (1 - kSameUnitsSlack)) {
    RAMPART_ASSIGN_OR_RETURN(correlations, CorrelationsOf(config, stage, arm, indices));
  }
  if (!correlations) {
    uncovered_units_ += most;
    return absl::OkStatus();
  }

  std::vector<double> gaps;
  std::vector<double> deviations;
  for (std::size_t i = 0; i < indices.size(); ++i) {
    gaps.push_back(SampleOf(stage, indices[i], arm).mean() - means_[i]);
    deviations.push_back(std::sqrt(SampleVariance(config, stage, indices[i], arm)));
  }
  const double share = fewest / (covered_units_ + fewest);
  for (Eigen::Index i = 0; i < std::ssize(indices); ++i) {
    for (Eigen::Index j = 0; j < std::ssize(indices); ++j) {
      products_[i * indices.size() + j] +=
          (fewest - 1) * (*correlations)(i, j) * deviations[i] * deviations[j] +
          covered_units_ * share * gaps[i] * gaps[j];
    }
    means_[i] += share * gaps[i];
  }
  covered_units_ += fewest;
  return absl::OkStatus();
}

std::function<void(Random&, ArmOutcomes&)> JointScatter::Sampler(
    std::vector<std::size_t> indices, std::vector<NormalInverseGamma> marginals,
    std::span<const double> prior_variances) const {
  const auto size = std::ssize(indices);
  MetricMatrix scale(size, size);
  double units = marginals.front().variance_units;
  for (Eigen::Index i = 0; i < size; ++i) {
    for (Eigen::Index j = 0; j < size; ++j) {
      scale(i, j) = products_[i * size + j] + marginals[i].surprise * marginals[j].surprise;
    }
    // The slack that was allowed is taken back, which keeps the matrix positive definite.
    scale(i, i) =
        scale(i, i) * (1 + 3 * kCorrelationSlack) + kPriorVarianceUnits * prior_variances[i];
    units = std::min(units, marginals[i].variance_units);
  }
  MetricMatrix root = scale.llt().matrixL();
  for (Eigen::Index i = 0; i < size; ++i) root.row(i) *= std::sqrt(units / scale(i, i));
  return JointNormalSampler{.indices = std::move(indices),
                            .marginals = std::move(marginals),
                            .root = root,
                            .degrees = units + static_cast<double>(size) + 1};
}

}  // namespace rampart
