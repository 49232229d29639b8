# Prometheus alert rules for Plait nodes. Name this file under rule_files in prometheus.yml.
groups:
  - name: plait
    rules:
      # It finds the nodes by their metrics, so the job may have any name. It ends a day after the last scrape.
      - alert: PlaitNodeDown
        expr: up == 0 and on (job, instance) last_over_time(plait_node_info[1d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'The Plait node at {{ $labels.instance }} does not answer'
          description: 'See "journalctl -u plait" on that machine.'

      - alert: PlaitNotReady
        expr: plait_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot carry traffic'
          description: 'Its /readyz and "plait status" say why.'

      - alert: PlaitUnhealthy
        expr: plait_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'A part of {{ $labels.instance }} has failed'
          description: 'Its /healthz says which.'

      # A node that only listens stays ready without links.
      - alert: PlaitAlone
        expr: plait_members == 1 and max_over_time(plait_members[1d]) > 1 and plait_ready == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: 'No member dials {{ $labels.instance }} any more'
          description: 'Check that its port can be reached, by TCP and UDP.'

      # PlaitNotReady speaks for a node that has lost them all.
      - alert: PlaitLinkDown
        expr: plait_link_up == 0 and on (job, instance) plait_ready == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} has no link to {{ $labels.peer }}'
          description: 'The reason is in "plait peers".'

      - alert: PlaitLinkLossy
        expr: avg_over_time(plait_link_loss_ratio[10m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} loses over 5% of frames {{ $labels.direction }} on its link to {{ $labels.peer }}'
          description: 'Check the network between them.'

      - alert: PlaitLinkOnTCP
        expr: plait_link_udp == 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: 'The link from {{ $labels.instance }} to {{ $labels.peer }} has fallen back to TCP'
          description: 'Something between them blocks UDP.'

      # This is 30 days before expiry. A certificate that renews itself is due only when that is well overdue.
      - alert: PlaitCertificateDue
        expr: plait_certificate_due_timestamp_seconds < time()
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'The certificate of {{ $labels.instance }} is due for renewal'
          description: 'The command is in "plait status".'

      - alert: PlaitCertificateExpiring
        expr: plait_certificate_expiry_timestamp_seconds - time() < 3 * 86400 and plait_certificate_due_timestamp_seconds < time()
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'The certificate of {{ $labels.instance }} has under 3 days left'
          description: 'The command to renew it is in "plait status".'

      - alert: PlaitReloadFailed
        expr: plait_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} could not load its config'
          description: 'The one before runs on, but a restart may fail. See "plait status".'

      - alert: PlaitStrategyFailed
        expr: plait_strategy_state{state="failed"} == 1 or on (job, instance, strategy) plait_plugin_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'Strategy {{ $labels.strategy }} does not run on {{ $labels.instance }}'
          description: 'The cause is in "plait status".'

      - alert: PlaitActorRestarting
        expr: increase(plait_actor_restarts_total[15m]) > 3
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.actor }} keeps restarting on {{ $labels.instance }}'
          description: 'The cause is in "plait actors".'

      # These mean a routing loop, a starved node, and a member that sends from addresses not its own.
      - alert: PlaitDropping
        expr: rate(plait_drops_total{reason=~"hop_limit|overload|forged_source"}[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} keeps dropping for the reason {{ $labels.reason }}'
          description: 'See Drops in monitoring.md.'
