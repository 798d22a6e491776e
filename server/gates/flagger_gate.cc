// Flagger says neither its weight nor whether it heard an answer. So each approval is counted as a
// step taken before it is sent, and the count can only run ahead of the truth, never behind.
#include "server/gates/flagger_gate.h"

#include <algorithm>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "absl/time/clock.h"
#include "core/base/status_macros.h"
#include "core/base/text.h"
#include "server/gates/gate_fields.h"
#include "server/gates/judgement.h"
#include "server/http/replies.h"

namespace rampart::server {
namespace {

constexpr int kFlaggerTotalWeight = 100;

struct FlaggerQuery {
  RevisionName name;
  // The Canary's stepWeights as fractions, in rising order.
  std::vector<double> ladder;
  absl::Duration stale_after;
};

absl::StatusOr<std::vector<double>> ParseLadder(const std::string& text) {
  std::vector<double> ladder;
  int previous = 0;
  for (const absl::string_view part : absl::StrSplit(text, ',')) {
    int weight = 0;
    if (!absl::SimpleAtoi(part, &weight) || weight <= previous || weight > kFlaggerTotalWeight) {
      return absl::InvalidArgumentError(absl::StrCat(
          "metadata.step_weights: must repeat the Canary's stepWeights, whole numbers that rise "
          "from 1 to at most 100 such as \"1,5,20,50\", but is ",
          Quote(text)));
    }
    ladder.push_back(static_cast<double>(weight) / kFlaggerTotalWeight);
    previous = weight;
  }
  return ladder;
}

absl::StatusOr<FlaggerQuery> ParseFlaggerQuery(const std::string& body) {
  RAMPART_ASSIGN_OR_RETURN(const GateFields fields, GateFields::Parse(body));
  RAMPART_RETURN_IF_ERROR(
      fields.RefuseUnknown("metadata.", {"template", "step_weights", "stale_after", "token"}));
  FlaggerQuery query;
  RAMPART_ASSIGN_OR_RETURN(query.name, fields.Name("metadata.template", "checksum"));
  RAMPART_ASSIGN_OR_RETURN(query.ladder, ParseLadder(fields.Text("metadata.step_weights")));
  RAMPART_ASSIGN_OR_RETURN(query.stale_after, fields.Duration("metadata.stale_after"));
  return query;
}

// Whether to say OK, and a share to note before saying so.
struct HookAnswer {
  bool ok = false;
  std::string reason;
  std::optional<double> allow;
};

// One call's view of a canary.
class Canary {
 public:
  Canary(const FlaggerQuery& query, const Revision& revision)
      : query_(query), revision_(revision) {}

  // Flagger calls this at weight 0 only.
  absl::StatusOr<HookAnswer> PreRollout() const {
    RAMPART_ASSIGN_OR_RETURN(const ShareCheck check, Judge(query_.ladder.front(), 0));
    HookAnswer answer{check.decision == Decision::kAdvance, check.explanation};
    // No stage will come to earn another approval if the first was lost, or to correct the share
    // that an earlier attempt's last stage showed.
    const bool lost = AwaitsStage() && Share() == query_.ladder.front();
    const bool outdated = !HasApproval() && Share() > 0;
    if (answer.ok && (lost || outdated)) answer.allow = 0;
    return answer;
  }

  // Flagger calls this with traffic only.
  absl::StatusOr<HookAnswer> MayContinue() const {
    RAMPART_ASSIGN_OR_RETURN(const ShareCheck check, Judge(Share(), Share()));
    return HookAnswer{check.decision != Decision::kRollBack, check.explanation};
  }

  // OK means roll back. It also comes before a retry's pre-rollout, which an earlier attempt's last
  // stage must not end.
  absl::StatusOr<HookAnswer> Rollback() const {
    const double share = HasApproval() ? Share() : 0;
    RAMPART_ASSIGN_OR_RETURN(const ShareCheck check, Judge(share, share));
    return HookAnswer{check.decision == Decision::kRollBack, check.explanation};
  }

  absl::StatusOr<HookAnswer> ConfirmTrafficIncrease() const {
    const auto above = std::ranges::upper_bound(query_.ladder, Share());
    // Flagger asks once more at the top, on its way to confirm-promotion.
    const bool at_top = above == query_.ladder.end();
    RAMPART_ASSIGN_OR_RETURN(const ShareCheck check, Judge(at_top ? Share() : *above, Share()));
    const bool safe = check.decision == Decision::kAdvance;
    if (!safe || at_top) return HookAnswer{safe, check.explanation};
    // One step for each stage, so that a repeated call does not count as several.
    if (AwaitsStage() && check.recommendation.verdict != Verdict::kPromote) {
      return HookAnswer{false, absl::StrCat("Hold at ", FormatPercent(Share()), " until stage ",
                                            check.recommendation.stage, " is recorded.")};
    }
    return HookAnswer{true, check.explanation, *above};
  }

  absl::StatusOr<HookAnswer> ConfirmPromotion() const {
    RAMPART_ASSIGN_OR_RETURN(const ShareCheck check, Judge(1, Share()));
    return HookAnswer{check.decision == Decision::kAdvance, check.explanation};
  }

  absl::StatusOr<HookAnswer> PostRollout() const {
    HookAnswer answer{true, "The canary has no traffic."};
    if (Share() > 0) answer.allow = 0;
    return answer;
  }

 private:
  absl::StatusOr<ShareCheck> Judge(double proposed, double current) const {
    return JudgeStep(revision_, {proposed, current, query_.stale_after}, absl::Now());
  }

  bool HasApproval() const { return revision_.experiment->allowed.fraction > 0; }

  bool AwaitsStage() const {
    const ExperimentState& state = *revision_.experiment;
    return HasApproval() && state.allowed.stages >= state.rollout.recorded_stages();
  }

  // The step that the canary is taken to be at: the one last allowed, or the higher one that is
  // nearest to what its stages show.
  double Share() const {
    const double presumed = PresumedShare(*revision_.experiment);
    double share = revision_.experiment->allowed.fraction;
    for (const double step : query_.ladder) {
      if (step > share && step - presumed <= presumed - share) share = step;
    }
    return share;
  }

  const FlaggerQuery& query_;
  const Revision& revision_;
};

struct FlaggerHook {
  const char* type;
  std::function<absl::StatusOr<HookAnswer>(const Canary&)> answer;
  IfMissing if_missing = IfMissing::kFail;
};

// Flagger does not retry a 409, and shows its body in an event.
HttpResponse HookReply(const HookAnswer& answer) {
  return {.status = answer.ok ? 200U : 409U,
          .content_type = "text/plain; charset=utf-8",
          .body = answer.reason};
}

void ServeFlagger(Registry& registry, const FlaggerHook& hook, const HttpRequest& request,
                  Respond respond) {
  const absl::StatusOr<FlaggerQuery> query = ParseFlaggerQuery(request.body);
  if (!query.ok()) return respond(ErrorReply(query.status()));
  LoadRevision(registry, query->name, hook.if_missing, request.caller,
               [&registry, hook, query = *query, caller = request.caller,
                respond = std::move(respond)](const absl::StatusOr<Revision>& revision) {
                 if (!revision.ok()) return respond(ErrorReply(revision.status()));
                 const absl::StatusOr<HookAnswer> answer = hook.answer(Canary(query, *revision));
                 if (!answer.ok()) return respond(ErrorReply(answer.status()));
                 if (!answer->allow) return respond(HookReply(*answer));
                 AllowShare(registry, *revision, *answer->allow, IfChanged::kAbort, caller,
                            [respond, reply = HookReply(*answer)](const absl::Status& noted) {
                              respond(noted.ok() ? reply : ErrorReply(noted));
                            });
               });
}

// Hooks cannot send headers.
std::string TokenInMetadata(const HttpRequest& request) {
  const absl::StatusOr<GateFields> fields = GateFields::Parse(request.body);
  return fields.ok() ? fields->Text("metadata.token") : "";
}

}  // namespace

Routes FlaggerRoutes(Registry& registry) {
  // confirm-rollout is absent because it carries the previous revision's checksum.
  const std::vector<FlaggerHook> hooks = {
      {"pre-rollout", &Canary::PreRollout, IfMissing::kCreate},
      {"rollout", &Canary::MayContinue},
      {"confirm-traffic-increase", &Canary::ConfirmTrafficIncrease},
      {"confirm-promotion", &Canary::ConfirmPromotion},
      {"rollback", &Canary::Rollback},
      {"post-rollout", &Canary::PostRollout},
  };
  Routes routes;
  for (const FlaggerHook& hook : hooks) {
    routes.push_back({.method = "POST",
                      .path = absl::StrCat("/gates/flagger/", hook.type),
                      .role = Role::kWrite,
                      .handler = std::bind_front(ServeFlagger, std::ref(registry), hook),
                      .find_token = TokenInMetadata});
  }
  return routes;
}

}  // namespace rampart::server
