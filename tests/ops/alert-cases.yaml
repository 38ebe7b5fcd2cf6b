# For `promtool test rules`: every alert fires on the host "sick", and none on "well".
rule_files: [../../deploy/prometheus/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="tierd",instance="sick"}', values: 0x70}
      - {series: 'up{job="tierd",instance="well"}', values: 1x70}
      - {series: 'tierd_group_warnings{instance="sick",code="budget-broken"}', values: 1x70}
      - {series: 'tierd_group_warnings{instance="well",code="budget-broken"}', values: 1x5 0x65}
      - {series: 'tierd_tier_free_bytes{instance="sick",tier="slow"}', values: 1x70}
      - {series: 'tierd_tier_size_bytes{instance="sick",tier="slow"}', values: 100x70}
      - {series: 'tierd_tier_free_bytes{instance="well",tier="fast"}', values: 1x70}
      - {series: 'tierd_tier_size_bytes{instance="well",tier="fast"}', values: 100x70}
      - {series: 'tierd_failed_bytes_total{instance="sick"}', values: 0+600000000x70}
      - {series: 'tierd_moved_bytes_total{instance="sick",direction="demoted"}', values: 0x70}
      - {series: 'tierd_failed_bytes_total{instance="well"}', values: 0+600000000x70}
      - series: 'tierd_moved_bytes_total{instance="well",direction="demoted"}'
        values: 0+6000000000x70
      - {series: 'tierd_refaulted_bytes_total{instance="sick"}', values: 0+6000000000x70}
      - {series: 'tierd_refaulted_bytes_total{instance="well"}', values: 0+6000000x70}
      - {series: 'tierd_warnings{instance="sick",code="overcommitted"}', values: 1x70}
      - {series: 'tierd_warnings{instance="well",code="overcommitted"}', values: 0x70}
      - {series: 'tierd_group_warnings{instance="sick",code="limit-not-met"}', values: 1x70}
      - {series: 'tierd_group_warnings{instance="well",code="limit-not-met"}', values: 0x62 1x8}
      - {series: 'tierd_warnings{instance="sick",code="reload-failed"}', values: 1x70}
      - {series: 'tierd_warnings{instance="well",code="reload-failed"}', values: 0x62 1x8}
      - {series: 'tierd_warnings{instance="sick",code="matches-nothing"}', values: 1x70}
      - {series: 'tierd_warnings{instance="well",code="matches-nothing"}', values: 0x62 1x8}
      - {series: 'tierd_warnings{instance="sick",code="paused"}', values: 1x70}
      - {series: 'tierd_warnings{instance="well",code="paused"}', values: 0x62 1x8}
    promql_expr_test:
      - expr: count by (instance, alertname) (ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - {labels: '{instance="sick",alertname="TierdDown"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdSlowdownOverBudget"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdTierNearlyFull"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdMovesFailing"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdSwapThrashing"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdHostWarning"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdLimitNotMet"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdChangesFail"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdAssignmentMatchesNothing"}', value: 1}
          - {labels: '{instance="sick",alertname="TierdLeftPaused"}', value: 1}
