# Alerting rules for Prometheus. They expect the sidecars to be scraped as the job "pillion".
#
# A counter appears with its first count, which increase() cannot see. So each rule on a counter
# also fires for a series that is new.
groups:
  - name: pillion
    rules:
      - alert: PillionDown
        expr: up{job="pillion"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The sidecar {{ $labels.instance }} does not answer"

      - alert: PillionBrokerUnreachable
        expr: pillion_subscription_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach the broker of {{ $labels.component }}"

      - alert: PillionPublishesFail
        expr: |
          increase(dapr_component_pubsub_egress_count{success="false"}[10m]) > 0
          or increase(dapr_component_pubsub_egress_bulk_count{success="false"}[10m]) > 0
          or (dapr_component_pubsub_egress_count{success="false"}
              unless dapr_component_pubsub_egress_count offset 10m)
          or (dapr_component_pubsub_egress_bulk_count{success="false"}
              unless dapr_component_pubsub_egress_bulk_count offset 10m)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.app_id }} could not publish to {{ $labels.topic }}"

      - alert: PillionBacklogStands
        expr: |
          min_over_time(pillion_subscription_backlog[5m]) > 0
          and deriv(pillion_subscription_backlog[5m]) >= 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The backlog of {{ $labels.topic }} at {{ $labels.instance }} does not shrink"

      - alert: PillionDeadLetters
        expr: |
          increase(pillion_subscription_dead_letters_total[10m]) > 0
          or (pillion_subscription_dead_letters_total > 0
              unless pillion_subscription_dead_letters_total offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has dead-lettered messages of {{ $labels.topic }}"

      - alert: PillionMessagesDiscarded
        expr: |
          increase(pillion_subscription_discarded_total{cause!~"filtered|duplicate"}[10m]) > 0
          or (pillion_subscription_discarded_total{cause!~"filtered|duplicate"} > 0
              unless pillion_subscription_discarded_total offset 10m)
        labels: {severity: warning}
        annotations:
          summary: "Messages of {{ $labels.topic }} were let go unhandled: {{ $labels.cause }}"
