// Files of summaries, per stage and cumulative.
#include <gtest/gtest.h>

#include "tests/client/data/tables.h"

namespace rampart::data {
namespace {

const ReadOptions kCumulative{.cumulative = true};
const std::string kWide = "day,count_c,mean_c,variance_c,count_t,mean_t,variance_t\n";
const std::string kWideRates = "day,trials_c,successes_c,trials_t,successes_t\n";

TEST(Summaries, GiveTheSameMomentsInEveryForm) {
  for (const char* text :
       {"arm,count,mean,variance\ncontrol,5,3,4\ntest,4,1,1\n",
        "Variant,Users,Average,Std. Dev.\ncontrol,5,3,2\ntest,4,1,1\n",
        "arm,n,mean,std_err\ncontrol,5,3,0.894427190999916\ntest,4,1,0.5\n",
        "arm,n,sum,sum_of_squares\ncontrol,5,15,61\ntest,4,4,7\n",
        "arm,n,sum_revenue,sum_revenue_squared\ncontrol,5,15,61\ntest,4,4,7\n",
        "arm,count(*),avg(x),var_samp(x)\ncontrol,5,3,4\ntest,4,1,1\n",
        "arm,errors_count,errors_mean,errors_var\ncontrol,5,3,4\ntest,4,1,1\n",
        "count_c,count_t,mean_c,mean_t,variance_c,variance_t\n5.0,4.0,3,1,4,1\n",
        "controlCount,controlMean,controlSd,testCount,testMean,testSd\n5,3,2,4,1,1\n",
        "N (A),Mean (A),SD (A),N (B),Mean (B),SD (B)\n5,3,2,4,1,1\n"}) {
    const StageTable table = Read(text);
    EXPECT_THAT(Control(table), Is(5, 3, 4)) << text;
    EXPECT_THAT(Treatment(table), Is(4, 1, 1)) << text;
  }
}

TEST(Summaries, OfSuccessesOrRatesAreBinary) {
  for (const char* text :
       {"arm,trials,successes\ncontrol,5,1\n", "arm,requests,errors\ncontrol,5,1\n",
        "arm,visitors,conversion_rate\ncontrol,5,20%\n",
        "arm,visitors,conversions,conversion_rate\ncontrol,5,1,0.21\n"}) {
    const StageTable table = Read(text);
    ASSERT_EQ(table.metrics.size(), 1) << text;
    EXPECT_EQ(table.metrics[0].kind, MetricKind::kBinary) << text;
    EXPECT_THAT(Control(table), Is(5, 0.2, 0.2)) << text;
  }
}

TEST(Summaries, TakeColumnsByNameOnceOrForEachArm) {
  ReadOptions options{.metrics = {{.name = "buys"}}};
  options.statistic_columns[kCount] = {"Reach"};
  options.statistic_columns[kSuccesses] = {"# of Purchase"};
  EXPECT_THAT(Control(Read("arm,Reach,# of Purchase,clicks\ncontrol,5,1,3\n", options)),
              Is(5, 0.2, 0.2));
  options.statistic_columns[kCount] = {"w", "x"};
  options.statistic_columns[kSuccesses] = {"y", "z"};
  EXPECT_THAT(Treatment(Read("w,x,y,z\n9,5,9,1\n", options)), Is(5, 0.2, 0.2));
}

TEST(Summaries, FollowTheArmLabelsGivenForAWideTable) {
  const std::string text = "n_a,successes_a,n_b,successes_b,n_c,successes_c\n2,0,4,0,8,0\n";
  EXPECT_THAT(Refusal(text), HasSubstr("may mean the same"));
  const StageTable table = Read(text, {.control = "B", .treatment = "C"});
  EXPECT_EQ(Control(table).count(), 4);
  EXPECT_EQ(Treatment(table).count(), 8);
}

TEST(Summaries, HoldSeveralMetricsInRowsOrInColumns) {
  const StageTable rows =
      Read(Sample("summaries.csv"), {.metrics = {{"revenue"}, {"ms", "latency"}}});
  EXPECT_THAT(Treatment(rows, 1, 0), Is(1000, 10.2, 2601));
  EXPECT_THAT(Treatment(rows, 1, 1), Is(1000, 1202, 89950.25));
  EXPECT_THAT(Refusal(Sample("summaries.csv"), {.metrics = {{"profit"}}}),
              HasSubstr("no metric \"profit\", only \"latency\", \"revenue\""));

  const std::string text = "arm,n,x_mean,x_sd,y_mean,y_sd\ncontrol,5,1,2,3,4\n";
  EXPECT_THAT(Control(Read(text), 0, 1), Is(5, 3, 16));
  EXPECT_THAT(Control(Read(text, {.metrics = {{"y"}}})), Is(5, 3, 16));
}

TEST(Summaries, AreNotMistakenForUnitsNorUnitsForThem) {
  EXPECT_THAT(Control(Read(Sample("conversions.csv"), {.metrics = {{"conversions"}}})),
              Is(24750, 1238.0 / 24750, 1238.0 * (24750 - 1238) / 24750 / 24749));
  EXPECT_THAT(Refusal("arm,users,revenue\ncontrol,500,12\n", {.metrics = {{"revenue"}}}),
              HasSubstr("a row stands for many units"));
  EXPECT_THAT(Control(Read("user_id,arm,sessions,clicks\n1,control,3,1\n2,control,5,3\n",
                           {.metrics = {{"clicks"}}})),
              Is(2, 2, 2));
}

TEST(Summaries, WithAnUnknownCountColumnAreADoubt) {
  EXPECT_THAT(Read("stage,arm,reach,buys\n1,control,90,5\n2,control,80,4\n3,control,70,6\n",
                   {.metrics = {{"buys"}}})
                  .doubts,
              ElementsAre(HasSubstr("--count-column")));
}

TEST(Summaries, MayHaveARowOfUnitsAndATotal) {
  const StageTable table =
      Read(kWideRates + "-,users,orders,users,orders\n1,9,1,5,1\nTotal,9,1,5,1\n");
  EXPECT_EQ(table.stages.size(), 1);
  EXPECT_THAT(table.notes, ElementsAre(HasSubstr("2 rows from row 2 on")));
}

TEST(Summaries, AreOpenUntilTheirDayOrWeekEnds) {
  const auto open = [](const std::string& column, const std::string& cell) {
    return Read(column + ",arm,n,successes\n" + cell + ",control,5,1\n",
                {.now = absl::CivilSecond(2024, 3, 6, 12, 0, 0)})
        .stages[0]
        .open;
  };
  EXPECT_TRUE(open("date", "2024-03-06 00:00:00"));
  EXPECT_TRUE(open("week", "2024-03-04"));
  EXPECT_FALSE(open("date", "2024-03-04"));
  EXPECT_FALSE(open("time", "2024-03-06 11:59:00"));
}

TEST(Summaries, RepeatedForAStageAreRefusedUnlessTheyAreParts) {
  const std::string text = "arm,country,n,mean,variance\ncontrol,DE,2,1,2\ncontrol,FR,2,3,2\n";
  EXPECT_THAT(Refusal(text), HasSubstr("rows 2 and 3 both summarize the same stage and arm, and "
                                       "differ in \"country\""));
  EXPECT_THAT(Control(Read(text, {.merge_rows = true})), Is(4, 2, 8.0 / 3));
}

TEST(Summaries, WithImpossibleNumbersAreRefusedByRowAndColumn) {
  const auto refusal = [](const std::string& columns, const std::string& cells) {
    return Refusal("arm," + columns + "\ncontrol," + cells + "\n");
  };
  EXPECT_THAT(refusal("n,mean,var", "-5,1,1"),
              HasSubstr("row 2, column \"n\": \"-5\" is negative"));
  EXPECT_THAT(refusal("n,mean,var", "5,1,-1"), HasSubstr("column \"var\": \"-1\" is negative"));
  EXPECT_THAT(refusal("n,mean,var", "5,inf,1"), HasSubstr("column \"mean\": \"inf\" is not"));
  EXPECT_THAT(refusal("n,mean,var", "5,1,"), HasSubstr("column \"var\": the variance is empty"));
  EXPECT_THAT(refusal("n,mean,var", ",1,1"), HasSubstr("column \"n\": \"\" is no count"));
  EXPECT_THAT(refusal("n,mean", "5,1"), HasSubstr("has no variance"));
  EXPECT_THAT(refusal("n,sum,sumsq", "5,10,3"), HasSubstr("negative variance"));
  EXPECT_THAT(refusal("n,successes", "5,6"), HasSubstr("number of trials"));
  EXPECT_THAT(refusal("n,rate", "5,20"), HasSubstr("needs its %"));
}

TEST(Summaries, UnderAHeaderInPercentAreNotReadAHundredTimesTooLarge) {
  for (const std::string header : {"error rate (%)", "error_rate_pct", "Rate [%]"}) {
    const std::string text = "arm,n," + header + "\ncontrol,1000,0.4";
    EXPECT_THAT(Refusal(text), HasSubstr("\"0.4\" stands under a header in percent"));
    EXPECT_DOUBLE_EQ(Control(Read(text + "%")).mean(), 0.004);
  }
}

TEST(Summaries, TakeFractionalCountsAndTheDivisorN) {
  const std::string text = "arm,n,mean,var\ncontrol,41.7,1,2\ntest,5,1,4\n";
  EXPECT_THAT(Control(Read(text)), Is(41.7, 1, 2));
  EXPECT_THAT(Treatment(Read(text, {.population_variance = true})), Is(5, 1, 5));
}

TEST(Summaries, ReadThousandsInCountsByTheDelimiter) {
  EXPECT_EQ(Control(Read("arm,n,successes\ncontrol,\"12,345\",6\n")).count(), 12345);
  EXPECT_EQ(Control(Read("arm;n;successes\ncontrol;12.345;6\n")).count(), 12345);
  EXPECT_EQ(Control(Read("arm\tn\trate\ncontrol\t12.345\t0,5\n")).count(), 12345);
  EXPECT_THAT(Refusal("arm\tn\tsuccesses\ncontrol\t12.345\t6\n"), HasSubstr("--decimal-mark"));
}

TEST(Summaries, BorrowAnEmptyVarianceFromTheStageBeforeWithANote) {
  const StageTable table = Read(kWide + "1,9,1,2,5,1,3\n2,9,1,2,6,4,\n");
  EXPECT_THAT(Treatment(table, 1), Is(6, 4, 3));
  EXPECT_THAT(table.stages[1].notes, ElementsAre(HasSubstr("row 3, column \"variance_t\"")));
}

TEST(Summaries, LeaveOutLastDaysWithoutOutcomesButRefuseOneInBetween) {
  const std::string text = kWideRates + "1,9,1,5,1\n2,9,,5,\n";
  EXPECT_EQ(Read(text).stages.size(), 1);
  EXPECT_THAT(Refusal(text + "3,9,1,5,1\n"), HasSubstr("row 3, column \"successes_c\""));
  EXPECT_THAT(Control(Read(text, {.empty = EmptyOutcomes::kZero}), 1), Is(9, 0, 0));
}

TEST(Summaries, KeepTheNumbersOfAColumnNamedStage) {
  const std::string text = "stage,arm,n,successes\n4,control,5,1\n";
  EXPECT_EQ(Read(text).stages[0].stage, 4);
  EXPECT_EQ(Read(text, {.first_stage = 2}).stages[0].stage, 2);
  EXPECT_EQ(Read("day,arm,n,successes\n4,control,5,1\n").stages[0].stage, 1);
}

TEST(Totals, AreDifferencedIntoTheUnitsOfEachStage) {
  // 1, 2, 3 and then 5, 7; the treatment gains nothing.
  const StageTable table = Read(kWide + "2,5,3.6,5.8,2,1,2\n1,3,2,1,2,1,2\n", kCumulative);
  EXPECT_THAT(Control(table, 0), Is(3, 2, 1));
  EXPECT_THAT(Control(table, 1), Is(2, 6, 2));
  EXPECT_TRUE(Treatment(table, 1).empty());
  EXPECT_THAT(table.stages[1].notes, IsEmpty());
}

TEST(Totals, ThatAreNotDeclaredAreADoubt) {
  EXPECT_THAT(Read(Sample("totals.csv")).doubts, ElementsAre(HasSubstr("--cumulative")));
  EXPECT_THAT(Read(Sample("totals.csv"), {.cumulative = false}).doubts, IsEmpty());
  EXPECT_THAT(Read(Sample("conversions.csv")).doubts, IsEmpty());
  EXPECT_THAT(Control(Read("day,arm,cum_users,cum_errors\n1,control,5,1\n2,control,9,1\n"), 1),
              Is(4, 0, 0));
}

TEST(Totals, MergeARowThatGivesNoDifferenceIntoTheNext) {
  const std::vector<std::pair<std::string, std::string>> rows = {
      {"2,100,10,100,10", "no new units"},
      {"2,150,15,90,10", "the count falls from 100 to 90"},
      {"2,150,15,100,12", "the mean moves with no new units"},
      {"2,105,20,150,15", "a rate of 2"},
      {"2,150,9,150,15", "a rate of -0.02"},
      {"2,150,,150,", "the outcome is empty"}};
  for (const auto& [row, cause] : rows) {
    std::string text = kWideRates;
    text.append("1,100,10,100,10\n").append(row).append("\n");
    const StageTable so_far = Read(text, kCumulative);
    EXPECT_EQ(so_far.stages.size(), 1);
    EXPECT_THAT(so_far.notes, ElementsAre(AllOf(HasSubstr(cause), HasSubstr("left out"))));

    const StageTable grown = Read(text + "3,200,30,200,20\n", kCumulative);
    ASSERT_EQ(grown.stages.size(), 2);
    EXPECT_EQ(grown.stages[0].data, so_far.stages[0].data);
    EXPECT_THAT(Control(grown, 1), Is(100, 0.2, 16.0 / 99));
    EXPECT_THAT(grown.stages[1].notes, ElementsAre(AllOf(HasSubstr("row 3"), HasSubstr(cause))));
  }
}

TEST(Totals, MayStartWithNoUnitsOrWithoutVariances) {
  const StageTable table = Read(kWide + "1,0,0,0,0,0,0\n2,5,2,,5,2,\n3,9,2,3,9,2,3\n", kCumulative);
  ASSERT_EQ(table.stages.size(), 1);
  EXPECT_THAT(Control(table), Is(9, 2, 3));
  EXPECT_EQ(table.stages[0].notes.size(), 2);
  EXPECT_THAT(Refusal(kWide + "1,5,2,,5,2,\n", kCumulative),
              HasSubstr("row 2, column \"variance_c\""));
}

TEST(Totals, RepairANegativeVarianceWithANote) {
  const StageTable table = Read(kWide + "1,100,5,9,100,5,9\n2,110,5.1,8,110,5,9\n", kCumulative);
  EXPECT_THAT(Control(table, 1), Is(10, 6.1, 8));
  EXPECT_THAT(table.stages[1].notes, ElementsAre(HasSubstr("negative variance")));
}

TEST(Totals, DoNotPutTheChangeOfEarlierUnitsDownToAFewNewOnes) {
  const StageTable table =
      Read(kWide + "1,1000,5,9,1000,5,9\n2,1001,5.5,9,1002,5.5,9\n", kCumulative);
  EXPECT_EQ(table.stages.size(), 1);
  EXPECT_THAT(table.notes, ElementsAre(HasSubstr("the few new units")));
}

TEST(Totals, KeepARealOutbreakAmongTheNewUnits) {
  // A thousand zeros, then ten outcomes of 100.
  const StageTable table =
      Read("day,arm,n,sum,sumsq\n1,control,1000,0,0\n2,control,1010,1000,100000\n", kCumulative);
  EXPECT_THAT(Control(table, 1), Is(10, 100, 0));
}

TEST(Totals, WithTheVarianceOfARateAreBinary) {
  const StageTable table =
      Read(kWide + "1,10,0.5,0.25,10,0.5,0.25\n2,20,0.3,0.21,20,0.5,0.25\n", kCumulative);
  EXPECT_THAT(Control(table, 1), Is(10, 0.1, 0.1));
}

}  // namespace
}  // namespace rampart::data
