# Alert rules for Prometheus. TierdDown expects the scrape job to be called tierd.
groups:
  - name: tierd
    rules:
      - alert: TierdDown
        expr: up{job="tierd"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "tierd on {{ $labels.instance }} does not answer; pages stay where they are"
      - alert: TierdSlowdownOverBudget
        expr: tierd_group_warnings{code="budget-broken"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.assignment }} on {{ $labels.instance }} is over its max-slowdown"
      - alert: TierdLimitNotMet
        expr: tierd_group_warnings{code="limit-not-met"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.assignment }} on {{ $labels.instance }} is over its fast-max"
      - alert: TierdChangesFail
        expr: tierd_warnings{code=~"reload-failed|database-unwritable|class-missing"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "tierd on {{ $labels.instance }} warns of {{ $labels.code }}; see tierctl status"
      - alert: TierdAssignmentMatchesNothing
        expr: tierd_warnings{code="matches-nothing"} > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $value }} assignments on {{ $labels.instance }} match no process"
      - alert: TierdLeftPaused
        expr: tierd_warnings{code="paused"} > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "Tiering is still paused on {{ $labels.instance }}; see tierctl pauses"
      - alert: TierdTierNearlyFull
        expr: tierd_tier_free_bytes{tier!="fast"} / tierd_tier_size_bytes < 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.tier }} tier on {{ $labels.instance }} is nearly full"
      - alert: TierdMovesFailing
        expr: >-
          rate(tierd_failed_bytes_total[10m])
          > sum without (direction) (rate(tierd_moved_bytes_total[10m])) + 1048576
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Most moves fail on {{ $labels.instance }}; see tierctl explain"
      - alert: TierdSwapThrashing
        expr: rate(tierd_refaulted_bytes_total[10m]) > 10485760
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 10 MiB/s comes back from swap on {{ $labels.instance }}"
      - alert: TierdHostWarning
        expr: >-
          tierd_warnings{code=~"overcommitted|drain-stopped|swap-unavailable|node-offline|host-setup|slow-tier-saturated"}
          > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "tierd on {{ $labels.instance }} warns of {{ $labels.code }}; see tierctl status"
