# Prometheus alert rules for a controller that is scraped as the job `mme`. See docs/operating.md.
# Every replica reports the same gauges of the networks, so those rules take the largest.
groups:
  - name: mme-cache
    rules:
      - alert: MmeControllerDown
        expr: up{job="mme"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
          description: While no controller answers, stations fetch their misses from the origin, unbilled.

      - alert: MmeCallsFailing
        expr: sum by (instance) (rate(mme_refusals_total{status=~"5.."}[5m])) > 0.1
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} answers calls with 5xx"
          description: Its store is away or full, or it is overloaded. Its log says which.

      - alert: MmeNetworkUnavailable
        expr: max(mme_networks_unavailable) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Networks that cannot be loaded: {{ $value }}"
          description: Part of its store is away or lost. The controller's log has the cause.

      - alert: MmeStationsDown
        expr: max(mme_stations_down - mme_stations_drained) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Stations that are down and not drained: {{ $value }}"
          description: "`mme stations` says which, and why."

      - alert: MmePeriodOverdue
        expr: max(mme_period_overdue_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A period that should have been renewed is still open
          description: The controller's log says why it cannot close it.

      - alert: MmeStationsReleasingCopies
        expr: sum(increase(mme_releases_total[30m])) > 0.1 * sum(increase(mme_copies_ordered_total[30m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Stations give back more than a tenth of the copies that are ordered
          description: Those copies are billed all the same. A disk may be smaller than its capacity, or failing.

      - alert: MmeContentsForgotten
        expr: increase(mme_contents_forgotten_total[1h]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} is forgetting cold contents for lack of memory"
          description: Bills stay exact, but comparisons leave those requests out. Raise --max-memory-mb.
