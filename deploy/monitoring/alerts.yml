# Prometheus rules, for replicas that are scraped as the job mdoc-server.
groups:
  - name: mdoc-server
    rules:
      - alert: MdocReplicaDown
        expr: up{job="mdoc-server"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: MdocNotServing
        expr: absent(mdoc_ready == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No replica can answer a reader. /health/ready says why.
      - alert: MdocServerErrors
        expr: sum(rate(mdoc_http_requests_total{status=~"5.."}[5m])) / sum(rate(mdoc_http_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: More than 1% of requests fail on our side.
      - alert: MdocQueueLong
        expr: mdoc_queue_length > 1000
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Requests on {{ $labels.instance }} wait for the database."
      - alert: MdocDamagedRows
        expr: mdoc_damaged_rows > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has met rows that were altered or damaged. Its log names them."
      - alert: MdocCapabilityFailing
        expr: max by (capability) (mdoc_capability{state="failing"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The users of {{ $labels.capability }} are refused. `mdoc-server check` has the cause and the remedy."
      - alert: MdocCapabilityAtRisk
        expr: max by (capability) (mdoc_capability{state="at-risk"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.capability }} fails within 30 days, unless someone acts. `mdoc-server check` has the remedy."
      - alert: MdocFinding
        expr: max by (code) (mdoc_findings{level="warning"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Health has found {{ $labels.code }}. `mdoc-server check` has the remedy."
      - alert: MdocCrlEndsTomorrow
        expr: min by (id) (mdoc_days_left{kind="crl"}) < 2 and on () mdoc_findings{code="crl-ending"}
        labels: {severity: critical}
        annotations:
          summary: "Readers refuse every answer once the CRL {{ $labels.id }} has ended."
      - alert: MdocWebhookFails
        expr: increase(mdoc_webhooks_failed_total[15m]) > 10
        labels: {severity: warning}
        annotations:
          summary: Devices are not being woken for consents.
