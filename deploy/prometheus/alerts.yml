# Every solver reports every stream, so each rule takes the worst of them and fires once.
groups:
  - name: kcenter
    rules:
      # Without the cause, which may change while the stream stays stopped.
      - alert: KcenterStreamStopped
        expr: >
          max by (stream) (kcenter_stream_stopped == 1 or kcenter_worker_stream_stopped == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} is stopped. Its counts and the logs say why."

      # Measured against the stream's own pace, so one threshold suits streams of any size.
      - alert: KcenterLagging
        expr: >
          sum by (stream) (max by (stream, partition) (kcenter_partition_lag)) > 0
          and
          sum by (stream) (max by (stream, partition) (kcenter_partition_lag))
          > 60 * sum by (stream) (max by (stream, partition) (deriv(kcenter_partition_offset[5m])))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} is more than a minute's work behind. Add workers."

      # An idle partition writes no snapshots, so age alone is no alarm.
      - alert: KcenterSnapshotsStale
        expr: >
          max by (stream, partition) (
            kcenter_partition_lag > 0 and changes(kcenter_partition_offset[1m]) == 0
          )
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: >-
            Records wait in partition {{ $labels.partition }} of {{ $labels.stream }}, and no
            snapshot comes. See whether a worker holds it.

      # The workers say what arrived: with a window, kcenter_stream_points stays level or falls.
      - alert: KcenterRejects
        expr: >
          max by (stream) (delta(kcenter_stream_rejected[10m]) > 0)
          / (
            max by (stream) (delta(kcenter_stream_rejected[10m]))
            + sum by (stream) (increase(kcenter_worker_points_total[10m]))
            + max by (stream) (delta(kcenter_stream_late[10m]) > 0 or 0 * kcenter_stream_rejected)
          ) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.stream }} rejects {{ $value | humanizePercentage }} of its points. The topic
            of rejects says why.

      - alert: KcenterLatePoints
        expr: >
          max by (stream) (delta(kcenter_stream_late[10m]) > 0)
          / (
            max by (stream) (delta(kcenter_stream_late[10m]))
            + sum by (stream) (increase(kcenter_worker_points_total[10m]))
          ) > 0.01
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of the points of {{ $labels.stream }} come too late
            for its window. See to the lag and the producers' clocks.

      - alert: KcenterRatioWorsening
        expr: >
          max by (stream) (kcenter_answer_ratio)
          > 1.25 * max by (stream) (quantile_over_time(0.5, kcenter_answer_ratio[6h] offset 15m))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: >-
            The ratio of {{ $labels.stream }} has risen to {{ $value | printf "%.2f" }}. The stream
            may need more cells.

      - alert: KcenterNoAnswer
        expr: max by (stream) (kcenter_answer_failing) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The default question of {{ $labels.stream }} has no answer. Ask it to see why."

      - alert: KcenterRecordsMissed
        expr: max by (stream) (delta(kcenter_stream_missed[1h])) > 0
        labels:
          severity: critical
        annotations:
          summary: "Retention removed records of {{ $labels.stream }} before a worker read them."

      # The rules above see nothing new while a solver is down or cut off from Kafka.
      - alert: KcenterNotReady
        expr: up{job=~"kcenter-.+"} == 0 or kcenter_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} is down, or its /readyz fails."
