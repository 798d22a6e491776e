// Several registries on one PostgreSQL. tests/e2e/test_replicas.py has the database's failures.
#include <atomic>
#include <thread>

#include "server/state/maintenance.h"
#include "tests/server/state/test_registry.h"

namespace rampart::server {
namespace {

class Replicas : public testing::Test {
 protected:
  TestStore store_{Engine::kPostgres};
  TestRegistry one_{{.location = store_.location(), .snapshot_every = 9}};
  TestRegistry two_{{.location = store_.location(), .snapshot_every = 13}};
};

TEST_F(Replicas, OfTwoConflictingWritesExactlyOneWins) {
  one_.Do(Creation("a"));
  for (int stage = 1; stage <= 50; ++stage) {
    auto first = one_.Start(Stage("a", stage, 10.1));
    auto second = two_.Start(Stage("a", stage, 10.2));
    EXPECT_THAT((std::vector{first.get().status().code(), second.get().status().code()}),
                testing::UnorderedElementsAre(StatusCode::kOk, StatusCode::kAlreadyExists));
  }
  EXPECT_EQ(one_.Answers(), two_.Answers());
}

TEST_F(Replicas, EachSeesAtOnceWhatTheOtherAcknowledged) {
  one_.PopulateVariety();
  EXPECT_EQ(two_.Answers(), one_.Answers());
  for (int stage = 5; stage < 45; stage += 2) {
    one_.Do(Stage("drift", stage));
    two_.Do(Stage("drift", stage + 1));
    EXPECT_EQ(one_.Stages("drift"), stage + 1);
  }
  one_.Do(Stopping("drift", "once"));
  EXPECT_EQ(two_.Do(Stopping("drift", "once")).experiment().status().version(), 49);
  two_.Do(Deletion("drift"));
  EXPECT_THAT(one_.Call(Stage("drift", 44)), FailsWith(StatusCode::kNotFound, "drift"));
}

TEST_F(Replicas, ASubscriberHearsOfAnothersWriteWithoutAnyRead) {
  std::atomic<bool> heard = false;
  const auto handle =
      two_->Subscribe([&](const std::string& id) { heard = id == "a" && two_->Find(id).ok(); });
  one_.Do(Creation("a"));
  EXPECT_TRUE(Eventually([&] { return heard.load(); }));
}

TEST_F(Replicas, TheirSnapshotsAddUpUnderLoad) {
  {
    std::vector<std::jthread> writers;
    writers.reserve(6);
    for (int writer = 0; writer < 6; ++writer) {
      writers.emplace_back([&, writer] {
        for (int round = 0; round < 12; ++round) {
          const std::string id = std::to_string(writer * 100 + round);
          one_.Do(Creation(id));
          for (int stage = 1; stage <= 4; ++stage) (stage % 2 ? two_ : one_).Do(Stage(id, stage));
          EXPECT_EQ(two_.Stages(id), 4);
          if (round % 3 == 0) two_.Do(Deletion(id));
        }
      });
    }
    for (int i = 0; i < 10; ++i) EXPECT_THAT(CheckStore(store_.location()), IsOk());
  }
  EXPECT_GT(one_->Stats().snapshots + two_->Stats().snapshots, 0);
  EXPECT_EQ(TestRegistry(store_).Answers(), one_.Answers());
  EXPECT_THAT(CheckStore(store_.location()), IsOk());
}

TEST_F(Replicas, FollowADatabaseThatLostCommittedWrites) {
  one_.Populate("kept", 1);
  one_.Populate("lost", 1);
  ASSERT_EQ(two_.Stages("lost"), 1);
  store_.Sql("DELETE FROM rampart_journal WHERE sequence > 2");
  for (const TestRegistry* replica : {&one_, &two_}) {
    EXPECT_TRUE(Eventually([&] { return absl::IsNotFound(replica->Fresh("lost").status()); }));
  }
  two_.Do(Stage("kept", 2));
  EXPECT_EQ(one_.Answers(), two_.Answers());
}

TEST_F(Replicas, StopWritingWhenANewerOneRaisesTheFormat) {
  store_.Sql("UPDATE rampart_store SET format = format + 1");
  const auto outdated = FailsWith(StatusCode::kUnavailable, "use a newer rampartd");
  EXPECT_THAT(one_.Call(Creation("a")), outdated);
  const std::string before = store_.Contents();
  EXPECT_FALSE(Eventually([&] { return one_->Readiness().ok(); }, absl::Milliseconds(600)));
  EXPECT_TRUE(store_.Contents() == before);
}

TEST(ReplicasAtStart, MayAllFindTheDatabaseEmpty) {
  const TestStore store(Engine::kPostgres);
  std::vector<std::jthread> replicas;
  replicas.reserve(4);
  for (int i = 0; i < 4; ++i) {
    replicas.emplace_back([&] { EXPECT_THAT(Registry::Open({store.location()}), IsOk()); });
  }
}

TEST(PostgresUrl, NoMessageShowsThePassword) {
  for (const char* url :
       {"postgresql://user:secret@/db?host=/no/such/folder",
        "postgresql://user:secret%zz@/db?host=/no/such/folder",
        "postgresql://user:a@secret@/db?host=/no/such/folder",
        "postgresql://user:secret/a@/db?host=/no/such/folder", "postgresql://user:secret@[::1/db",
        "postgress://user:secret@/db", "host=/no/such/folder password=my secret"}) {
    const absl::Status status = Registry::Open({.location = {.postgres_url = url}}).status();
    EXPECT_THAT(status.ToString(), testing::HasSubstr("PostgreSQL")) << url;
    EXPECT_THAT(status.ToString(), testing::Not(testing::HasSubstr("secret"))) << url;
  }
}

}  // namespace
}  // namespace rampart::server
