// What a registry promises, whichever engine it stands on.
#include <algorithm>
#include <limits>
#include <mutex>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "tests/server/state/test_registry.h"

namespace rampart::server {
namespace {

using testing::ElementsAre;

class Contract : public OnBothEngines {
 protected:
  std::vector<std::string> Ids(std::string_view prefix, std::string_view after, std::size_t limit) {
    std::vector<std::string> ids;
    for (const ExperimentPtr& state : registry_->List(prefix, after, limit)) {
      ids.push_back(state->id);
    }
    return ids;
  }

  TestRegistry registry_{store_};
};
RAMPART_RUN_ON_BOTH_ENGINES(Contract);

TEST_P(Contract, EachWriteRaisesTheVersionAndEntersTheHistory) {
  EXPECT_EQ(registry_.Do(Creation("a")).experiment().status().version(), 1);
  const v1::StageRecord record = registry_.Do(Stage("a", 1)).record();
  EXPECT_EQ(registry_.Do(BudgetUpdate("a", 700)).experiment().metrics(0).budget(), 700);
  EXPECT_EQ(registry_.Do(Stopping("a")).experiment().status().verdict(), v1::VERDICT_ROLL_BACK);
  EXPECT_EQ(registry_.Do(Revision("a")).experiment().status().version(), 5);

  const std::vector<v1::HistoryEvent> events = registry_.History("a");
  ASSERT_EQ(events.size(), 5);
  EXPECT_EQ(events[0].created().metrics(0).budget(), 5000);
  EXPECT_EQ(events[1].stage_recorded().DebugString(), record.DebugString());
  EXPECT_EQ(events[2].updated().metrics(0).budget(), 700);
  EXPECT_EQ(events[3].stopped().reason(), "pager went off");
  EXPECT_EQ(events[4].treatment_revised().reason(), "fix shipped");
  EXPECT_EQ(events[4].actor(), "tester");
  EXPECT_EQ(record.actor(), "tester");
  EXPECT_GT(record.record_time().seconds(), 0);
}

TEST_P(Contract, ARefusedWriteChangesNothing) {
  registry_.Populate("a", 1);
  const std::string before = registry_.Answers();
  const auto refused = [&](const auto& request, StatusCode code, const std::string& text) {
    EXPECT_THAT(registry_.Call(request), FailsWith(code, text));
  };
  refused(Creation("a"), StatusCode::kAlreadyExists, "\"a\"");
  refused(Creation("no spaces"), StatusCode::kInvalidArgument, "experiment_id");
  refused(v1::CreateExperimentRequest(), StatusCode::kInvalidArgument, "experiment");
  refused(Stage("b", 1), StatusCode::kNotFound, "\"b\"");
  refused(Stage("a", 3), StatusCode::kFailedPrecondition, "stage");
  refused(Stage("a", 0), StatusCode::kInvalidArgument, "stage");
  refused(Stage("a", 2, std::numeric_limits<double>::quiet_NaN()), StatusCode::kInvalidArgument,
          "mean");
  refused(BudgetUpdate("a", -1), StatusCode::kInvalidArgument, "budget");
  refused(Deletion("b"), StatusCode::kNotFound, "\"b\"");
  refused(Stopping("a", std::string(129, 'x')), StatusCode::kInvalidArgument, "request_id");
  v1::StopRolloutRequest unexplained = Stopping("a");
  unexplained.set_reason(" ");
  refused(unexplained, StatusCode::kInvalidArgument, "reason");
  v1::UpdateExperimentRequest stale_update = BudgetUpdate("a", 1);
  stale_update.set_expected_version(1);
  refused(stale_update, StatusCode::kAborted, "version 2");
  v1::DeleteExperimentRequest stale_deletion = Deletion("a");
  stale_deletion.set_expected_version(3);
  refused(stale_deletion, StatusCode::kAborted, "version 2");

  // Protobuf could write this, but never read it again.
  registry_.caller.actor = "\xff";
  refused(Stage("a", 2), StatusCode::kInvalidArgument, "UTF-8");
  registry_.caller = {.deadline = absl::Now() - absl::Seconds(1)};
  refused(Stage("a", 2), StatusCode::kDeadlineExceeded, "deadline");
  registry_.caller = {};

  EXPECT_EQ(registry_.Answers(), before);
  EXPECT_EQ(store_.Sql("SELECT count(*) FROM rampart_journal"), 2);
}

TEST_P(Contract, AnyEarlierStageMayBeSentAgainAlsoAfterARestart) {
  constexpr int kStages = 70;
  registry_.Do(Creation("a"));
  registry_.Do(Creation("neighbour"));
  std::vector<std::string> records;
  for (int stage = 1; stage <= kStages; ++stage) {
    records.push_back(registry_.Do(Stage("a", stage)).record().DebugString());
    registry_.Do(Stage("neighbour", stage, 9.9));
    if (stage % 9 == 0) registry_.Do(BudgetUpdate("a", 5000 + stage));
  }
  registry_.Restart();
  const std::string before = registry_.Answers();
  for (int stage = 1; stage <= kStages; ++stage) {
    const v1::RecordStageResponse again = registry_.Do(Stage("a", stage));
    EXPECT_TRUE(again.already_recorded());
    EXPECT_EQ(again.record().DebugString(), records[stage - 1]);
    EXPECT_THAT(registry_.Call(Stage("a", stage, 9.9)),
                FailsWith(StatusCode::kAlreadyExists, "other numbers"));
  }
  EXPECT_EQ(registry_.Answers(), before);
}

TEST_P(Contract, ARequestIdMakesARetrySafeAndCannotBeReused) {
  v1::CreateExperimentRequest creation = Creation("a");
  creation.set_request_id(std::string("with\0nul", 8));
  v1::UpdateExperimentRequest update = BudgetUpdate("a", 900);
  update.set_request_id("update");
  update.set_expected_version(1);
  for (int round = 0; round < 2; ++round) {
    registry_.Do(creation);
    registry_.Do(update);
    registry_.Do(Stopping("a", "stop"));
    registry_.Do(Revision("a", "revise"));
    registry_.Restart();
  }
  // The late retry of the stop does not undo the revision.
  const v1::ExperimentStatus status = registry_.Do(Stopping("a", "stop")).experiment().status();
  EXPECT_EQ(status.version(), 4);
  EXPECT_NE(status.verdict(), v1::VERDICT_ROLL_BACK);

  const auto reused = FailsWith(StatusCode::kAlreadyExists, "different request");
  EXPECT_THAT(registry_.Call(Stopping("a", "revise")), reused);
  creation.mutable_experiment()->set_planned_stages(3);
  EXPECT_THAT(registry_.Call(creation), reused);
}

TEST_P(Contract, AnIdMadeAgainStartsAfresh) {
  registry_.Populate("a", 40);
  registry_.Do(Stopping("a", "stop"));
  const std::string token = registry_.Do(Listing<v1::ListStagesRequest>("a", 1)).next_page_token();
  registry_.Do(Deletion("a"));
  EXPECT_THAT(registry_->Find("a"), FailsWith(StatusCode::kNotFound, "\"a\""));
  v1::DeleteExperimentRequest again = Deletion("a");
  again.set_allow_missing(true);
  EXPECT_THAT(registry_.Call(again), IsOk());

  registry_.Do(Creation("a"));
  EXPECT_FALSE(registry_.Do(Stage("a", 1, 9.5)).already_recorded());
  EXPECT_FALSE(registry_.Do(Stage("a", 2)).already_recorded());
  EXPECT_EQ(registry_.Do(Stopping("a", "stop")).experiment().status().version(), 4);
  registry_.Restart();
  EXPECT_EQ(registry_.History("a").size(), 4);
  EXPECT_THAT(registry_.Call(Listing<v1::ListStagesRequest>("a", 1, token)),
              FailsWith(StatusCode::kInvalidArgument, "page_token"));
}

TEST_P(Contract, PagesOfAnySizeCoverTheHistoryExactlyOnce) {
  registry_.Populate("a", 40);
  for (int update = 0; update < 70; ++update) registry_.Do(BudgetUpdate("a", 6000 + update));
  for (int stage = 41; stage <= 105; ++stage) registry_.Do(Stage("a", stage));

  for (const int page_size : {0, 1, 7, 32, 105, 5000}) {
    int stage = 0;
    std::string token;
    do {
      const auto page = registry_.Do(Listing<v1::ListStagesRequest>("a", page_size, token));
      ASSERT_EQ(page.stages_size(), std::min(page_size == 0 ? 100 : page_size, 105 - stage));
      for (const v1::StageRecord& record : page.stages()) ASSERT_EQ(record.stage(), ++stage);
      token = page.next_page_token();
    } while (!token.empty());
    EXPECT_EQ(stage, 105);
    std::int64_t version = 0;
    for (const auto& event : registry_.History("a", page_size)) {
      ASSERT_EQ(event.version(), ++version);
    }
    EXPECT_EQ(version, 176);
  }
  EXPECT_THAT(registry_.Call(Listing<v1::ListHistoryRequest>("a", -1)),
              FailsWith(StatusCode::kInvalidArgument, "page_size"));
  EXPECT_THAT(registry_.Call(Listing<v1::ListHistoryRequest>("a", 1, "junk")),
              FailsWith(StatusCode::kInvalidArgument, "page_token"));
  EXPECT_THAT(registry_.Call(Listing<v1::ListHistoryRequest>("b")),
              FailsWith(StatusCode::kNotFound, "\"b\""));
}

TEST_P(Contract, APageOfLargeEventsStaysUnderTheMessageLimit) {
  v1::CreateExperimentRequest creation = Creation("a");
  v1::Experiment& experiment = *creation.mutable_experiment();
  experiment.set_planned_stages(10'000);
  experiment.mutable_metrics(0)->mutable_stage_budgets()->Resize(10'000, 100);
  for (int i = 1; i < 16; ++i) {
    *experiment.add_metrics() = v1::Metric(experiment.metrics(0));
    experiment.mutable_metrics(i)->set_name(absl::StrCat("metric", i));
  }
  registry_.Do(creation);
  for (int update = 1; update <= 3; ++update) registry_.Do(BudgetUpdate("a", 5000 + update));
  const auto page = registry_.Do(Listing<v1::ListHistoryRequest>("a"));
  EXPECT_LT(page.ByteSizeLong(), 3 << 20);
  EXPECT_EQ(page.events_size(), 2);
  EXPECT_EQ(registry_.History("a").size(), 4);
}

TEST_P(Contract, ListsInOrderByPrefix) {
  for (const char* id : {"web-b", "api", "web-a", "web", "zoo", "web-c"}) {
    registry_.Do(Creation(id));
  }
  registry_.Do(Deletion("web-c"));
  EXPECT_THAT(Ids("", "", 2), ElementsAre("api", "web"));
  EXPECT_THAT(Ids("web", "", 9), ElementsAre("web", "web-a", "web-b"));
  EXPECT_THAT(Ids("web", "web", 9), ElementsAre("web-a", "web-b"));
  EXPECT_THAT(Ids("web", "x", 9), ElementsAre());
  EXPECT_EQ(registry_->Stats().experiments, 5);
  EXPECT_THAT(registry_->Find("no spaces"), FailsWith(StatusCode::kInvalidArgument, "id"));
}

TEST_P(Contract, OfManyReportsForOneStageExactlyOneWins) {
  registry_.Do(Creation("a"));
  std::vector<TestRegistry::Reply<v1::RecordStageResponse>> replies;
  replies.reserve(100);
  for (int i = 0; i < 100; ++i) replies.push_back(registry_.Start(Stage("a", 1, 10 + i % 2)));
  int first = 0;
  int repeats = 0;
  int refused = 0;
  for (auto& reply : replies) {
    const auto response = reply.get();
    if (response.ok()) ++(response->already_recorded() ? repeats : first);
    if (absl::IsAlreadyExists(response.status())) ++refused;
  }
  EXPECT_THAT((std::vector{first, repeats, refused}), ElementsAre(1, 49, 50));
}

TEST_P(Contract, ClosingFinishesQueuedWritesInTheirOrder) {
  registry_.Do(Creation("a"));
  std::vector<TestRegistry::Reply<v1::RecordStageResponse>> replies;
  for (int stage = 1; stage <= 30; ++stage) replies.push_back(registry_.Start(Stage("a", stage)));
  registry_.Restart();
  for (auto& reply : replies) EXPECT_THAT(reply.get(), IsOk());
  EXPECT_EQ(registry_.Stages("a"), 30);
}

TEST_P(Contract, ASubscriberHearsOfAChangeOnceItShowsAndNotAfterLeaving) {
  std::mutex mutex;
  std::vector<std::int64_t> versions;
  std::shared_ptr<void> handle = registry_->Subscribe([&](const std::string& id) {
    const auto found = registry_->Find(id);
    const std::lock_guard lock(mutex);
    versions.push_back(found.ok() ? (*found)->version : 0);
  });
  const auto heard = [&](std::size_t count) {
    return Eventually([&] {
      const std::lock_guard lock(mutex);
      return versions.size() == count;
    });
  };
  registry_.Do(Creation("a"));
  ASSERT_TRUE(heard(1));
  registry_.Do(Stage("a", 1));
  ASSERT_TRUE(heard(2));
  registry_.Do(Stage("a", 1));
  registry_.Do(Deletion("a"));
  ASSERT_TRUE(heard(3));
  handle.reset();
  registry_.Do(Creation("a"));
  registry_.Close();
  EXPECT_THAT(versions, ElementsAre(1, 2, 0));
}

TEST_P(Contract, TheNumberOfExperimentsIsLimited) {
  registry_.Close();
  const TestRegistry small({.location = store_.location(), .max_experiments = 2});
  small.Do(Creation("a"));
  small.Do(Creation("b"));
  EXPECT_THAT(small.Call(Creation("c")), FailsWith(StatusCode::kResourceExhausted, "limit of 2"));
  small.Do(Stage("a", 1));
  small.Do(Deletion("b"));
  small.Do(Creation("c"));
}

}  // namespace
}  // namespace rampart::server
