# promtool test rules alerts_test.yml
# Each case has a series that must alert beside one, or a time, that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one replica down warns, and all down pages
    interval: 1m
    input_series:
      - {series: 'up{job="rampart",instance="a"}', values: 1 0x20}
      - {series: 'rampart_ready{job="rampart",instance="a"}', values: 1 stale}
      - {series: 'rampart_ready{job="rampart",instance="b"}', values: 1x9 0x10}
    alert_rule_test:
      - {alertname: RampartServerNotReady, eval_time: 4m}
      - alertname: RampartServerNotReady
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, job: rampart, instance: a}
            exp_annotations: {summary: a is down or cannot reach its store.}
      - {alertname: RampartUnavailable, eval_time: 9m}
      - alertname: RampartUnavailable
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No Rampart server is ready, so rollouts cannot advance."}

  - name: the server's failures count, and callers' mistakes do not
    interval: 1m
    input_series:
      - {series: 'rampart_calls_total{instance="a",method="Ping",code="ok"}', values: 0+90x20}
      - {series: 'rampart_calls_total{instance="a",method="RecordStage",code="unavailable"}', values: 0+10x20}
      - {series: 'rampart_calls_total{instance="b",method="RecordStage",code="unavailable"}', values: 0x20}
      - {series: 'rampart_calls_total{instance="b",method="RecordStage",code="invalid_argument"}', values: 0+50x20}
    alert_rule_test:
      - alertname: RampartCallsFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a fails 10% of its calls.}

  - name: slow calls
    interval: 1m
    input_series:
      - {series: 'rampart_call_duration_seconds_bucket{instance="a",method="RecordStage",le="1"}', values: 0+90x20}
      - {series: 'rampart_call_duration_seconds_bucket{instance="a",method="RecordStage",le="10"}', values: 0+100x20}
      - {series: 'rampart_call_duration_seconds_bucket{instance="a",method="RecordStage",le="+Inf"}', values: 0+100x20}
      - {series: 'rampart_call_duration_seconds_bucket{instance="a",method="CheckRamp",le="1"}', values: 0+100x20}
      - {series: 'rampart_call_duration_seconds_bucket{instance="a",method="CheckRamp",le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - alertname: RampartCallsSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, method: RecordStage}
            exp_annotations: {summary: Over 1% of RecordStage calls on a take more than a second.}

  - name: a store that keeps failing alerts, and one failure does not
    interval: 1m
    input_series:
      - {series: 'rampart_commit_failures_total{instance="a"}', values: 0+1x30}
      - {series: 'rampart_commit_failures_total{instance="b"}', values: 0x4 1x25}
      - {series: 'rampart_snapshot_failures_total{instance="a"}', values: 0+1x30}
      - {series: 'rampart_snapshots_total{instance="a"}', values: 7x30}
      - {series: 'rampart_snapshot_failures_total{instance="b"}', values: 0 1x29}
      - {series: 'rampart_snapshots_total{instance="b"}', values: 7+1x30}
    alert_rule_test:
      - alertname: RampartCommitsFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot write to its store. Check the disk or the database.}
      - alertname: RampartSnapshotsFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot write snapshots, so its next start will be slow."}

  - name: credentials
    interval: 1m
    input_series:
      - {series: 'rampart_credentials_up_to_date{instance="a"}', values: 0x10}
      - {series: 'rampart_credentials_up_to_date{instance="b"}', values: 1x10}
      - {series: 'rampart_tls_certificate_expiry_timestamp_seconds{instance="a"}', values: 600000x10}
      - {series: 'rampart_tls_certificate_expiry_timestamp_seconds{instance="b"}', values: 700000x10}
    alert_rule_test:
      - alertname: RampartCredentialsNotReloaded
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a ignores a bad token or TLS file, and still uses the old one."}
      - alertname: RampartCertificateExpiring
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: The certificate of a has less than a week left.}

  - name: rollouts past the bound on series
    interval: 1m
    input_series:
      - {series: 'rampart_experiments_omitted{job="rampart",instance="a"}', values: 0x19 3x20}
    alert_rule_test:
      - {alertname: RampartRolloutsUnwatched, eval_time: 19m}
      - alertname: RampartRolloutsUnwatched
        eval_time: 36m
        exp_alerts:
          - exp_labels: {severity: warning, job: rampart}
            exp_annotations: {summary: 3 active rollouts have no series and no alerts. Raise --metrics-experiments.}

  - name: each rollout alerts once, however many replicas report it
    interval: 1m
    input_series:
      - {series: 'rampart_experiment_verdict{instance="a",experiment="bad",verdict="roll_back"}', values: 1x40}
      - {series: 'rampart_experiment_verdict{instance="b",experiment="bad",verdict="roll_back"}', values: 1x40}
      - {series: 'rampart_experiment_verdict{instance="a",experiment="held",verdict="hold"}', values: 1x40}
      - {series: 'rampart_experiment_verdict{instance="a",experiment="tight",verdict="continue"}', values: 1x40}
      - {series: 'rampart_experiment_budget_remaining_ratio{instance="a",experiment="bad"}', values: 0.1x40}
      - {series: 'rampart_experiment_budget_remaining_ratio{instance="a",experiment="held"}', values: 0.9x40}
      - {series: 'rampart_experiment_budget_remaining_ratio{instance="a",experiment="tight"}', values: 0.15x40}
      - {series: 'rampart_experiment_excess_risk_ratio{instance="a",experiment="bad"}', values: 0.3x40}
      - {series: 'rampart_experiment_excess_risk_ratio{instance="a",experiment="tight"}', values: 0.001x40}
    alert_rule_test:
      - alertname: RolloutMustStop
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, experiment: bad, verdict: roll_back}
            exp_annotations: {summary: "bad should get no traffic: its verdict is roll_back."}
      - {alertname: RolloutOnHold, eval_time: 29m}
      - alertname: RolloutOnHold
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, experiment: held}
            exp_annotations: {summary: The last stage of held cannot be trusted. Check its data and its routing.}
      - alertname: RolloutBudgetLow
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, experiment: tight}
            exp_annotations: {summary: tight has 15% of a budget left.}
      - alertname: RolloutBeyondAdvice
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: warning, experiment: bad}
            exp_annotations: {summary: "bad was served beyond the advice, which adds 30% to its chance of an overrun."}
