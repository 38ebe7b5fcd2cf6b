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
        expr: tierd_group_processes_over_budget > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.assignment }} on {{ $labels.instance }} is over its max-slowdown"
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
        expr: tierd_host_warnings > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "tierd on {{ $labels.instance }} has a warning; see tierctl status"
