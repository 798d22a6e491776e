// Files with a row for each unit.
#include <gtest/gtest.h>

#include <random>

#include "absl/strings/str_cat.h"
#include "tests/client/data/tables.h"

namespace rampart::data {
namespace {

const ReadOptions kRevenueByDate{.metrics = {{.name = "revenue"}}, .stage_column = "date"};

TEST(Units, AreSummarizedByDateAndArmForEachMetric) {
  const StageTable table =
      Read(Sample("units.csv"),
           {.metrics = {{.name = "revenue"}, {.name = "buys", .source = "converted"}},
            .stage_column = "date"});
  ASSERT_EQ(table.stages.size(), 3);
  EXPECT_EQ(table.stages[1].label, "2024-03-12");
  EXPECT_EQ(table.metrics[1].name, "buys");
  EXPECT_THAT(Treatment(table, 0), Is(2, 21, 882));
  EXPECT_THAT(Treatment(table, 1), Is(2, 7.5, 112.5));
  EXPECT_THAT(Control(table, 0, 1), Is(3, 2.0 / 3, 1.0 / 3));
  EXPECT_THAT(table.notes, IsEmpty());
  EXPECT_THAT(table.doubts, IsEmpty());
}

TEST(Units, FormOneStageWithADoubtUnlessTheirDateIsNamed) {
  ReadOptions options{.metrics = {{.name = "revenue"}}};
  const StageTable table = Read(Sample("units.csv"), options);
  EXPECT_EQ(Control(table).count(), 7);
  EXPECT_THAT(table.doubts, ElementsAre(HasSubstr("--stage-column \"date\"")));
  options.one_stage = true;
  EXPECT_THAT(Read(Sample("units.csv"), options).doubts, IsEmpty());
}

TEST(Units, KeepTheirVarianceNearABillion) {
  EXPECT_THAT(Control(Read("arm,x\ncontrol,1000000001\ncontrol,1000000002\ncontrol,1000000003\n")),
              Is(3, 1000000002, 1));
}

TEST(Units, PassEveryFilterAndAnyValueOfOneColumn) {
  const auto count = [](std::vector<std::string> filters) {
    const StageTable table = Read(
        Sample("units.csv"), {.metrics = {{.name = "revenue"}}, .filters = std::move(filters)});
    return table.stages[0].data.metrics[0].Units();
  };
  EXPECT_EQ(count({"country=france"}), 8);
  EXPECT_EQ(count({"country=France", "country=Österreich"}), 11);
  EXPECT_EQ(count({"country!=France", "date<2024-03-12"}), 3);
  EXPECT_EQ(count({"revenue>0", "revenue <= 42"}), 4);
}

TEST(Units, AFilterThatMatchesNothingIsNamed) {
  ReadOptions options = kRevenueByDate;
  options.filters = {"country=Frnace"};
  EXPECT_THAT(Refusal(Sample("units.csv"), options), HasSubstr("country=Frnace"));
  options.filters = {"country!=Frnace"};
  EXPECT_THAT(Read(Sample("units.csv"), options).notes, ElementsAre(HasSubstr("Frnace")));
  options.filters = {"country>3"};
  EXPECT_THAT(Refusal(Sample("units.csv"), options), HasSubstr("row 2, column \"country\""));
}

TEST(Units, IdsInFiltersAreText) {
  const std::string text = "test,arm,x\n012,control,1\n12,control,2\n12.0,control,4\n";
  EXPECT_THAT(Control(Read(text, {.filters = {"test=012"}})), Is(1, 1, 0));
  EXPECT_THAT(Control(Read(text, {.filters = {"test=12"}})), Is(2, 3, 2));
}

TEST(Arms, AThirdNeedsTheTreatmentNamedAndIsLeftOutWithANote) {
  const std::string text = "group,x\nControl Group,1\nNew page,2\nOther page,9\n";
  EXPECT_THAT(Refusal(text), HasSubstr("--treatment"));
  const StageTable table = Read(text, {.treatment = "new page"});
  EXPECT_THAT(Treatment(table), Is(1, 2, 0));
  EXPECT_THAT(table.notes, ElementsAre(HasSubstr("row 4, of other arms: \"Other page\"")));
}

TEST(Arms, AreNotGuessedFromLabelsThatSayNothing) {
  const std::string text = "version,x\ngate_30,1\ngate_40,2\n";
  EXPECT_THAT(Refusal(text), HasSubstr("\"gate_30\", \"gate_40\"; name the control"));
  EXPECT_THAT(Treatment(Read(text, {.control = "gate_40"})), Is(1, 1, 0));
  EXPECT_THAT(Control(Read("arm,x\ntreatment,1\nusual,2\n")), Is(1, 2, 0));
  EXPECT_THAT(Read("arm,x\nB,1\nA,2\n").notes, ElementsAre(HasSubstr("\"A\" is taken as")));
}

TEST(Arms, AreNotGuessedWhereTrueMayMarkTheControl) {
  for (const std::string column : {"is_control", "Holdout"}) {
    const std::string text = column + ",x\ntrue,1\nfalse,2\n";
    EXPECT_THAT(Refusal(text, {.arm_column = column}), HasSubstr("--control"));
    EXPECT_THAT(Control(Read(text, {.arm_column = column, .control = "true"})), Is(1, 1, 0));
  }
  EXPECT_THAT(Control(Read("treated,x\ntrue,1\nfalse,2\n")), Is(1, 2, 0));
}

TEST(Arms, AMistypedLabelIsRefused) {
  const ReadOptions options{.control = "control", .treatment = "test"};
  EXPECT_THAT(Refusal("arm,x\ncontrol,1\ntreatment,2\n", options),
              HasSubstr("--treatment \"test\""));
  EXPECT_THAT(Refusal("arm,x\ncontrol,1\ntest,2\ntest.,3\n", options),
              HasSubstr("row 4, column \"arm\": \"test.\" is nearly"));
}

TEST(Arms, AColumnOfIdsIsRefusedAsTheArm) {
  std::string text = "arm,x\n";
  for (int i = 0; i < 2000; ++i) absl::StrAppend(&text, "u", i, ",1\n");
  EXPECT_THAT(Refusal(text), HasSubstr("more than 1000 labels"));
}

TEST(EmptyOutcomes, AreADoubtUntilTheirMeaningIsGiven) {
  const std::string text = "arm,x\ncontrol,4\ncontrol,\ncontrol,NA\ncontrol,8\n";
  EXPECT_THAT(Read(text).doubts, ElementsAre(HasSubstr("2 rows from row 3 on")));
  const StageTable skipped = Read(text, {.empty = EmptyOutcomes::kSkip});
  EXPECT_THAT(Control(skipped), Is(2, 6, 8));
  EXPECT_THAT(skipped.doubts, IsEmpty());
  EXPECT_THAT(Control(Read(text, {.empty = EmptyOutcomes::kZero})), Is(4, 3, 44.0 / 3));
}

TEST(EmptyOutcomes, InASmallArmAreADoubtHoweverLargeTheOther) {
  std::string text = "arm,x\ntest,4\ntest,NULL\n";
  for (int i = 0; i < 100; ++i) text += "control,4\n";
  EXPECT_THAT(Read(text).doubts, ElementsAre(HasSubstr("no value in row 3")));
  text.replace(text.find("test,NULL"), 4, "control");
  EXPECT_THAT(Read(text).doubts, IsEmpty());
}

TEST(EmptyOutcomes, OnTheLastDaysLeaveThoseDaysForLater) {
  const StageTable table = Read("stage,arm,x\n1,control,4\n1,test,5\n2,control,\n2,test,\n");
  EXPECT_EQ(table.stages.size(), 1);
  EXPECT_THAT(table.notes, ElementsAre(HasSubstr("from \"2\" on are left out")));
  EXPECT_THAT(table.doubts, IsEmpty());
}

TEST(Units, OfABinaryMetricMustBeZeroOrOne) {
  EXPECT_THAT(Refusal("arm,x\ncontrol,1\ncontrol,2\n",
                      {.metrics = {{.name = "x", .kind = MetricKind::kBinary}}}),
              HasSubstr("row 3, column \"x\": \"2\" is not 0 or 1"));
}

TEST(Units, GiveCovariancesOnRequest) {
  const StageTable table =
      Read("arm;x;y\ncontrol;1;2,5\ncontrol;2;4,5\ncontrol;3;9,5\ntest;1;5\ntest;3;1\n",
           {.metrics = {{.name = "x"}, {.name = "y"}}, .covariances = true});
  ASSERT_EQ(table.stages[0].data.covariances.size(), 1);
  EXPECT_NEAR(table.stages[0].data.covariances[0].control, 3.5, 1e-12);
  EXPECT_NEAR(table.stages[0].data.covariances[0].treatment, -4, 1e-12);
}

// Long enough to be cut into many blocks, also inside quotes and between \r and \n.
std::string LongFile(int rows, Moments& treated) {
  std::mt19937 random(1);
  std::string text = "note;arm;x\r\n";
  for (int i = 0; i < rows; ++i) {
    const auto value = 1000 + random() % 9000;
    if (i % 2 == 1) treated.Add(static_cast<double>(value));
    absl::StrAppend(&text, i % 3 == 0 ? "\"a;\r\n\"\"b\"\"\"" : "3\" wide", ";",
                    i % 2 == 1 ? "test" : "control", ";", value / 1000, ".",
                    absl::Dec(value % 1000, absl::kZeroPad3), "\r\n");
  }
  return text;
}

TEST(Blocks, GiveTheSameDigitsOnAnyNumberOfThreadsAndLetTheLastRowDecideTheMark) {
  Moments treated;
  const std::string text = LongFile(30'000, treated) + ";control;0,5";
  ReadOptions options{.metrics = {{.name = "x"}}, .threads = 1, .block_bytes = 4099};
  std::uint64_t reported = 0;
  options.progress = [&](std::uint64_t done, std::uint64_t) { reported = done; };
  const StageTable alone = Read(text, options);
  EXPECT_THAT(Treatment(alone), Is(treated.count(), treated.mean(), treated.variance()));
  EXPECT_GT(reported, text.size() - 2 * options.block_bytes);
  for (const unsigned threads : {2, 7}) {
    options.threads = threads;
    EXPECT_EQ(Numbers(Read(text, options)), Numbers(alone));
  }
}

TEST(Blocks, ReportTheFirstBadRowByItsLine) {
  Moments treated;
  const std::string half = LongFile(15'000, treated);
  EXPECT_THAT(Refusal(half + ";test;oops\n" + half + ";test;again\n",
                      {.metrics = {{.name = "x"}}, .threads = 4, .block_bytes = 4099}),
              HasSubstr("row 20002, column \"x\": \"oops\""));
}

}  // namespace
}  // namespace rampart::data
