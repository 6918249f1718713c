# Run with: promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 30s

tests:
  - name: a stop fires once, whoever reports it and whatever its cause
    interval: 30s
    input_series:
      - {series: 'kcenter_stream_stopped{stream="both",cause="stalled"}', values: 1x2 stale}
      - {series: 'kcenter_stream_stopped{stream="both",cause="group"}', values: _x3 1x7}
      - {series: 'kcenter_worker_stream_stopped{stream="both",cause="group"}', values: _x3 1x7}
      - {series: 'kcenter_worker_stream_stopped{stream="worker",cause="forbidden"}', values: 1x10}
      - {series: 'kcenter_stream_stopped{stream="fine",cause="none"}', values: 0x10}
    alert_rule_test:
      - {alertname: KcenterStreamStopped, eval_time: 1m}
      - alertname: KcenterStreamStopped
        eval_time: 150s
        exp_alerts:
          - exp_labels: {stream: both, severity: critical}
            exp_annotations: {summary: both is stopped. Its counts and the logs say why.}
          - exp_labels: {stream: worker, severity: critical}
            exp_annotations: {summary: worker is stopped. Its counts and the logs say why.}

  - name: lag counts against the stream's own pace
    interval: 30s
    input_series:
      - {series: 'kcenter_partition_lag{stream="slow",partition="0",instance="a"}', values: 5000+100x40}
      - {series: 'kcenter_partition_lag{stream="slow",partition="0",instance="b"}', values: 5000+100x40}
      - {series: 'kcenter_partition_offset{stream="slow",partition="0",instance="a"}', values: 0+300x40}
      - {series: 'kcenter_partition_offset{stream="slow",partition="0",instance="b"}', values: 0+300x40}
      - {series: 'kcenter_partition_lag{stream="fast",partition="0"}', values: 50000x40}
      - {series: 'kcenter_partition_offset{stream="fast",partition="0"}', values: 0+3000000x40}
      - {series: 'kcenter_partition_lag{stream="idle",partition="0"}', values: 0x40}
      - {series: 'kcenter_partition_offset{stream="idle",partition="0"}', values: 70x40}
    alert_rule_test:
      - {alertname: KcenterLagging, eval_time: 9m}
      - alertname: KcenterLagging
        eval_time: 15m
        exp_alerts:
          - exp_labels: {stream: slow, severity: warning}
            exp_annotations: {summary: slow is more than a minute's work behind. Add workers.}

  - name: snapshots are stale only where records wait and nothing moves
    interval: 30s
    input_series:
      - {series: 'kcenter_partition_lag{stream="s",partition="0"}', values: 0x20}
      - {series: 'kcenter_partition_offset{stream="s",partition="0"}', values: 70x20}
      - {series: 'kcenter_partition_lag{stream="s",partition="1"}', values: 900x20}
      - {series: 'kcenter_partition_offset{stream="s",partition="1"}', values: 0+500x20}
      - {series: 'kcenter_partition_lag{stream="s",partition="2"}', values: 0x9 3x10}
      - {series: 'kcenter_partition_offset{stream="s",partition="2"}', values: 70x20}
    alert_rule_test:
      - {alertname: KcenterSnapshotsStale, eval_time: 6m}
      - alertname: KcenterSnapshotsStale
        eval_time: 8m
        exp_alerts:
          - exp_labels: {stream: s, partition: "2", severity: critical}
            exp_annotations:
              summary: Records wait in partition 2 of s, and no snapshot comes. See whether a worker holds it.

  - name: rejects count as a share of what arrives now
    interval: 1m
    input_series:
      - {series: 'kcenter_worker_points_total{stream="bad",instance="a"}', values: 0+45x30}
      - {series: 'kcenter_worker_points_total{stream="bad",instance="b"}', values: 0+45x30}
      - {series: 'kcenter_stream_rejected{stream="bad"}', values: 0+10x30}
      - {series: 'kcenter_worker_points_total{stream="rare"}', values: 0+1000x30}
      - {series: 'kcenter_stream_rejected{stream="rare"}', values: 0+1x30}
      - {series: 'kcenter_worker_points_total{stream="mended"}', values: 0+10x30}
      - {series: 'kcenter_stream_rejected{stream="mended"}', values: 500x30}
      - {series: 'kcenter_worker_points_total{stream="reset"}', values: 900x30}
      - {series: 'kcenter_stream_rejected{stream="reset"}', values: 500x12 0x17}
      - {series: 'kcenter_stream_points{stream="window"}', values: 90000-100x30}
      - {series: 'kcenter_worker_points_total{stream="window"}', values: 0+1000x30}
      - {series: 'kcenter_stream_rejected{stream="window"}', values: 0+1x30}
      - {series: 'kcenter_worker_points_total{stream="late"}', values: 0x30}
      - {series: 'kcenter_stream_late{stream="late"}', values: 0+1000x30}
      - {series: 'kcenter_stream_rejected{stream="late"}', values: 0+1x30}
    alert_rule_test:
      - alertname: KcenterRejects
        eval_time: 20m
        exp_alerts:
          - exp_labels: {stream: bad, severity: warning}
            exp_annotations: {summary: bad rejects 10% of its points. The topic of rejects says why.}

  - name: late points count as a share of what arrives now, and one burst is no alarm
    interval: 1m
    input_series:
      - {series: 'kcenter_worker_points_total{stream="slow"}', values: 0+80x30}
      - {series: 'kcenter_stream_late{stream="slow",instance="a"}', values: 0+20x30}
      - {series: 'kcenter_stream_late{stream="slow",instance="b"}', values: 0+20x30}
      - {series: 'kcenter_worker_points_total{stream="rare"}', values: 0+1000x30}
      - {series: 'kcenter_stream_late{stream="rare"}', values: 0+1x30}
      - {series: 'kcenter_worker_points_total{stream="burst"}', values: 0+10x30}
      - {series: 'kcenter_stream_late{stream="burst"}', values: 0x11 9000x18}
      - {series: 'kcenter_worker_points_total{stream="idle"}', values: 70x30}
      - {series: 'kcenter_stream_late{stream="idle"}', values: 500x30}
    alert_rule_test:
      - {alertname: KcenterLatePoints, eval_time: 14m}
      - alertname: KcenterLatePoints
        eval_time: 20m
        exp_alerts:
          - exp_labels: {stream: slow, severity: warning}
            exp_annotations:
              summary: 20% of the points of slow come too late for its window. See to the lag and the producers' clocks.

  - name: a ratio counts against its own past
    interval: 1m
    input_series:
      - {series: 'kcenter_answer_ratio{stream="worse"}', values: 1.1x119 1.6x30}
      - {series: 'kcenter_answer_ratio{stream="steady"}', values: 2.5x150}
      - {series: 'kcenter_answer_ratio{stream="spike"}', values: 1.1x129 3x4 1.1x15}
    alert_rule_test:
      - {alertname: KcenterRatioWorsening, eval_time: 133m}
      - alertname: KcenterRatioWorsening
        eval_time: 140m
        exp_alerts:
          - exp_labels: {stream: worse, severity: warning}
            exp_annotations:
              summary: The ratio of worse has risen to 1.60. The stream may need more cells.

  - name: no answer, missed records and processes that are away
    interval: 1m
    input_series:
      - {series: 'kcenter_answer_failing{stream="a"}', values: 1x20}
      - {series: 'kcenter_answer_failing{stream="b"}', values: 1x3 0x16}
      - {series: 'kcenter_stream_missed{stream="a"}', values: 0x9 40x10}
      - {series: 'kcenter_stream_missed{stream="b"}', values: 40x20}
      - {series: 'up{job="kcenter-solver",instance="down"}', values: 0x20}
      - {series: 'up{job="another",instance="down"}', values: 0x20}
      - {series: 'kcenter_ready{job="kcenter-worker",instance="cut-off"}', values: 0x20}
      - {series: 'kcenter_ready{job="kcenter-worker",instance="rebalanced"}', values: 1x17 0 0 1}
    alert_rule_test:
      - alertname: KcenterNoAnswer
        eval_time: 19m
        exp_alerts:
          - exp_labels: {stream: a, severity: warning}
            exp_annotations: {summary: The default question of a has no answer. Ask it to see why.}
      - alertname: KcenterRecordsMissed
        eval_time: 19m
        exp_alerts:
          - exp_labels: {stream: a, severity: critical}
            exp_annotations: {summary: Retention removed records of a before a worker read them.}
      - alertname: KcenterNotReady
        eval_time: 19m
        exp_alerts:
          - exp_labels: {job: kcenter-solver, instance: down, severity: critical}
            exp_annotations: {summary: "down is down, or its /readyz fails."}
          - exp_labels: {job: kcenter-worker, instance: cut-off, severity: critical}
            exp_annotations: {summary: "cut-off is down, or its /readyz fails."}
