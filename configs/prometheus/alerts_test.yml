# promtool test rules alerts_test.yml
rule_files: [alerts.yml]

tests:
  - name: A node that stops answering, and not another program
    interval: 1m
    input_series:
      - {series: 'up{instance="a"}', values: '1 0x30'}
      - {series: 'plait_node_info{instance="a"}', values: '1 stale'}
      - {series: 'up{instance="printer"}', values: '1 0x30'}
    alert_rule_test:
      - {alertname: PlaitNodeDown, eval_time: 4m, exp_alerts: []}
      - alertname: PlaitNodeDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The Plait node at a does not answer
              description: See "journalctl -u plait" on that machine.

  - name: A revoked node is one alert, and a slow start is none
    interval: 1m
    input_series:
      - {series: 'plait_ready{instance="a"}', values: '0x30'}
      - {series: 'plait_link_up{instance="a", peer="hub"}', values: '0x30'}
      - {series: 'plait_members{instance="a"}', values: '5 1x30'}
      - {series: 'plait_ready{instance="b"}', values: '0 0 1x30'}
    alert_rule_test:
      - alertname: PlaitNotReady
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a cannot carry traffic
              description: Its /readyz and "plait status" say why.
      - {alertname: PlaitLinkDown, eval_time: 20m, exp_alerts: []}
      - {alertname: PlaitAlone, eval_time: 20m, exp_alerts: []}

  - name: A part that stays down, and not one that restarts once
    interval: 1m
    input_series:
      - {series: 'plait_healthy{instance="a"}', values: '0x10'}
      - {series: 'plait_healthy{instance="b"}', values: '1 1 0 1x10'}
    alert_rule_test:
      - alertname: PlaitUnhealthy
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: A part of a has failed
              description: Its /healthz says which.

  - name: A hub that has lost its members, and not a new one
    interval: 1m
    input_series:
      - {series: 'plait_members{instance="a"}', values: '5 1x30'}
      - {series: 'plait_ready{instance="a"}', values: '1x30'}
      - {series: 'plait_members{instance="b"}', values: '1x30'}
      - {series: 'plait_ready{instance="b"}', values: '1x30'}
    alert_rule_test:
      - alertname: PlaitAlone
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: No member dials a any more
              description: Check that its port can be reached, by TCP and UDP.

  - name: One link of two is down
    interval: 1m
    input_series:
      - {series: 'plait_ready{instance="a"}', values: '1x10'}
      - {series: 'plait_link_up{instance="a", peer="hub"}', values: '0x10'}
      - {series: 'plait_link_up{instance="a", peer="office"}', values: '1x10'}
    alert_rule_test:
      - {alertname: PlaitLinkDown, eval_time: 4m, exp_alerts: []}
      - alertname: PlaitLinkDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: hub}
            exp_annotations:
              summary: a has no link to hub
              description: The reason is in "plait peers".

  - name: Lasting loss, and not a burst
    interval: 1m
    input_series:
      - {series: 'plait_link_loss_ratio{instance="a", peer="hub", direction="sent"}', values: '0.1x30'}
      - {series: 'plait_link_loss_ratio{instance="a", peer="hub", direction="received"}', values: '0x15 0.3 0x15'}
    alert_rule_test:
      - alertname: PlaitLinkLossy
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, peer: hub, direction: sent}
            exp_annotations:
              summary: a loses over 5% of frames sent on its link to hub
              description: Check the network between them.

  - name: A link that stays on TCP
    interval: 1m
    input_series:
      - {series: 'plait_link_udp{instance="a", peer="hub"}', values: '0x40'}
      - {series: 'plait_link_udp{instance="a", peer="office"}', values: '0 1x40'}
    alert_rule_test:
      - alertname: PlaitLinkOnTCP
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: info, instance: a, peer: hub}
            exp_annotations:
              summary: The link from a to hub has fallen back to TCP
              description: Something between them blocks UDP.

  - name: Certificates with 20 days left, with 2, and with 1 that renews itself in time
    interval: 1m
    input_series:
      - {series: 'plait_certificate_expiry_timestamp_seconds{instance="b"}', values: '1728000x10'}
      - {series: 'plait_certificate_expiry_timestamp_seconds{instance="a"}', values: '172800x10'}
      - {series: 'plait_certificate_expiry_timestamp_seconds{instance="c"}', values: '86400x10'}
      - {series: 'plait_certificate_due_timestamp_seconds{instance="b"}', values: '-864000x10'}
      - {series: 'plait_certificate_due_timestamp_seconds{instance="a"}', values: '-2419200x10'}
      - {series: 'plait_certificate_due_timestamp_seconds{instance="c"}', values: '64800x10'}
    alert_rule_test:
      - alertname: PlaitCertificateDue
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: The certificate of a is due for renewal
              description: The command is in "plait status".
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: The certificate of b is due for renewal
              description: The command is in "plait status".
      - alertname: PlaitCertificateExpiring
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: The certificate of a has under 3 days left
              description: The command to renew it is in "plait status".

  - name: A bad config, and not one that is mended at once
    interval: 1m
    input_series:
      - {series: 'plait_last_reload_successful{instance="a"}', values: '0x10'}
      - {series: 'plait_last_reload_successful{instance="b"}', values: '1 1 1 0 0 0 1x5'}
    alert_rule_test:
      - alertname: PlaitReloadFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: a could not load its config
              description: The one before runs on, but a restart may fail. See "plait status".

  - name: A failed plugin is one alert, as is one that has no process
    interval: 1m
    input_series:
      - {series: 'plait_strategy_state{instance="a", strategy="mine", state="failed"}', values: '1x5'}
      - {series: 'plait_plugin_up{instance="a", strategy="mine"}', values: '0x5'}
      - {series: 'plait_plugin_up{instance="a", strategy="other"}', values: '0x5'}
      - {series: 'plait_strategy_state{instance="a", strategy="gossip", state="active"}', values: '1x5'}
    alert_rule_test:
      - alertname: PlaitStrategyFailed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, strategy: mine, state: failed}
            exp_annotations:
              summary: Strategy mine does not run on a
              description: The cause is in "plait status".
          - exp_labels: {severity: warning, instance: a, strategy: other}
            exp_annotations:
              summary: Strategy other does not run on a
              description: The cause is in "plait status".

  - name: Restarts now, and not long ago
    interval: 1m
    input_series:
      - {series: 'plait_actor_restarts_total{instance="a", actor="node/services/device"}', values: '0+1x20'}
      - {series: 'plait_actor_restarts_total{instance="a", actor="node/services/links"}', values: '9x20'}
    alert_rule_test:
      - alertname: PlaitActorRestarting
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, actor: node/services/device}
            exp_annotations:
              summary: node/services/device keeps restarting on a
              description: The cause is in "plait actors".

  - name: A routing loop, and not a firewall at work
    interval: 1m
    input_series:
      - {series: 'plait_drops_total{instance="a", reason="hop_limit"}', values: '0+600x20'}
      - {series: 'plait_drops_total{instance="a", reason="firewall"}', values: '0+600x20'}
    alert_rule_test:
      - alertname: PlaitDropping
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, reason: hop_limit}
            exp_annotations:
              summary: a keeps dropping for the reason hop_limit
              description: See Drops in monitoring.md.
