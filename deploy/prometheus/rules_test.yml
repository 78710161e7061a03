# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules/recording.yml, rules/alerts.yml]
evaluation_interval: 30s

tests:
  - name: the agent's alerts pass through, with their cause and their own session's MOS
    interval: 30s
    input_series:
      - { series: 'vrqoe_mos{instance="a:1", player="hmd 1&2"}', values: 4.9x3 }
      - series: 'vrqoe_alert_mos{instance="a:1", player="hmd 1&2", rule="drop", cause="decoding"}'
        values: _ 3.14 2.5 stale
      - series: 'vrqoe_alert_mos{instance="a:1", player="hmd 1&2", rule="low", cause="coding"}'
        values: _ _ 2.5 stale
      - series: 'vrqoe_alert{instance="a:1", player="hmd 1&2", rule="drop", cause="decoding"}'
        values: _ 1 1 stale
      - series: 'vrqoe_alert{instance="a:1", player="hmd 1&2", rule="low", cause="coding"}'
        values: _ _ 1 stale
      - series: 'vrqoe_alert{instance="a:1", player="b`", rule="silent", cause="none"}'
        values: 1 stale
      - { series: 'vrqoe_mos{instance="a:1", player="ended badly"}', values: 1.5x3 }
    alert_rule_test:
      - { eval_time: 0s, alertname: VrqoeQoeDrop }
      - eval_time: 30s
        alertname: VrqoeQoeDrop
        exp_alerts:
          - exp_labels: { instance: "a:1", player: hmd 1&2, rule: drop, cause: decoding, severity: warning }
            exp_annotations:
              summary: hmd 1&2 on a:1 fell to MOS 3.1; the cause is decoding
              dashboard: /d/vrqoe-player?var-instance=a%3A1&var-player=hmd+1%262
              runbook: docs/runbook.md#vrqoeqoedrop
      - { eval_time: 30s, alertname: VrqoeQoeLow }
      - eval_time: 1m
        alertname: VrqoeQoeLow
        exp_alerts:
          - exp_labels:
              { instance: "a:1", player: hmd 1&2, rule: low, cause: coding, severity: critical, follows: "true" }
            exp_annotations:
              summary: hmd 1&2 on a:1 is low, at MOS 2.5; the cause is coding
              dashboard: /d/vrqoe-player?var-instance=a%3A1&var-player=hmd+1%262
              runbook: docs/runbook.md#vrqoeqoelow
      - { eval_time: 90s, alertname: VrqoeQoeDrop }
      - { eval_time: 90s, alertname: VrqoeQoeLow }
      - eval_time: 0s
        alertname: VrqoePlayerSilent
        exp_alerts:
          - exp_labels: { instance: "a:1", player: "b`", rule: silent, severity: warning }
            exp_annotations:
              summary: b` on a:1 has stopped reporting
              dashboard: /d/vrqoe-player?var-instance=a%3A1&var-player=
              runbook: docs/runbook.md#vrqoeplayersilent

  - name: an alert fires without a MOS
    interval: 30s
    input_series:
      - { series: 'vrqoe_alert{instance="a", player="p", rule="low", cause="coding"}', values: 1 }
      - { series: 'vrqoe_alert{instance="a", player="q", rule="stuck", cause="startup"}', values: 1 }
    alert_rule_test:
      - alertname: VrqoeQoeLow
        exp_alerts:
          - exp_labels: { instance: a, player: p, rule: low, cause: coding, severity: critical }
            exp_annotations:
              summary: p on a is low; the cause is coding
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeqoelow
      - alertname: VrqoePlayerStuck
        exp_alerts:
          - exp_labels: { instance: a, player: q, rule: stuck, cause: startup, severity: critical }
            exp_annotations:
              summary: q on a is stuck starting
              dashboard: /d/vrqoe-player?var-instance=a&var-player=q
              runbook: docs/runbook.md#vrqoeplayerstuck

  - name: one freeze is one fault, until the last alert that it caused is over
    interval: 30s
    input_series:
      - { series: 'vrqoe_alert{instance="a", player="p", rule="stalled", cause="stalling"}', values: _ 1 1 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="drop", cause="stalling"}', values: _ 1 1 1 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="low", cause="stalling"}', values: _ _ 1 1 stale }
      - { series: 'vrqoe_stall_seconds_total{instance="a", player="p"}', values: 0 20 50x14 }
      - { series: 'vrqoe_played_seconds_total{instance="a", player="p"}', values: 0 10 10+30x14 }
      - { series: 'vrqoe_player_state{instance="a", player="p", state="playing"}', values: 1x16 }
    alert_rule_test:
      - eval_time: 90s
        alertname: VrqoePlayerStalled
        exp_alerts:
          - exp_labels: { instance: a, player: p, rule: stalled, cause: stalling, severity: critical }
            exp_annotations:
              summary: p on a froze; the cause is stalling
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeplayerstalled
      - { eval_time: 2m, alertname: VrqoePlayerStalled }
    promql_expr_test:
      - expr: &told count by (alertname, follows) (last_over_time(ALERTS{alertstate="firing"}[1h]))
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="VrqoePlayerStalled"}', value: 1 }
          - { labels: '{alertname="VrqoeQoeDrop", follows="true"}', value: 1 }
          - { labels: '{alertname="VrqoeQoeLow", follows="true"}', value: 1 }
          - { labels: '{alertname="VrqoeStallRatio", follows="true"}', value: 1 }

  - name: a low MOS of another cause is a fault of its own once it outlasts a freeze by a minute
    interval: 30s
    input_series:
      - { series: 'vrqoe_alert{instance="a", player="p", rule="stalled", cause="stalling"}', values: 1 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="low", cause="resolution"}', values: 1x4 }
    promql_expr_test:
      - expr: &faults count by (alertname) (ALERTS{follows=""})
        eval_time: 30s
        exp_samples: [{ labels: '{alertname="VrqoePlayerStalled"}', value: 1 }]
      - expr: *faults
        eval_time: 90s
        exp_samples: [{ labels: '{alertname="VrqoeQoeLow"}', value: 1 }]

  - name: a poor picture is one fault, and a freeze or a silence during it is another
    interval: 30s
    input_series:
      - { series: 'vrqoe_alert{instance="a", player="p", rule="drop", cause="coding"}', values: 1 1 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="low", cause="coding"}', values: _ 1x8 }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="stalled", cause="decoding"}', values: _x4 1 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="silent", cause="none"}', values: _x7 1 }
    promql_expr_test:
      - expr: *told
        eval_time: 4m
        exp_samples:
          - { labels: '{alertname="VrqoeQoeDrop"}', value: 1 }
          - { labels: '{alertname="VrqoeQoeLow", follows="true"}', value: 1 }
          - { labels: '{alertname="VrqoePlayerStalled"}', value: 1 }
          - { labels: '{alertname="VrqoePlayerSilent"}', value: 1 }

  - name: a stutter, a low battery and heat are three faults, told by the seat's name
    interval: 30s
    input_series:
      - { series: 'vrqoe_player_info{instance="a", player="p", name="Seat 4"}', values: 1x4 }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="battery", cause="none"}', values: 1x4 }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="heat", cause="none"}', values: _ 1x3 }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="stutter", cause="frame_rate"}', values: _ 1 1 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="drop", cause="frame_rate"}', values: _ 1 1 stale }
    alert_rule_test:
      - eval_time: 1m
        alertname: VrqoePlayerStutter
        exp_alerts:
          - exp_labels: { instance: a, player: p, name: Seat 4, rule: stutter, cause: frame_rate, severity: warning }
            exp_annotations:
              summary: Seat 4 on a stutters; the cause is frame_rate
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeplayerstutter
      - eval_time: 1m
        alertname: VrqoeBatteryLow
        exp_alerts:
          - exp_labels: { instance: a, player: p, name: Seat 4, rule: battery, severity: warning }
            exp_annotations:
              summary: Seat 4 on a has a low battery
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoebatterylow
      - eval_time: 1m
        alertname: VrqoeHeadsetHot
        exp_alerts:
          - exp_labels: { instance: a, player: p, name: Seat 4, rule: heat, severity: warning }
            exp_annotations:
              summary: Seat 4 on a is hot, and has slowed down
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeheadsethot
      - { eval_time: 90s, alertname: VrqoePlayerStutter }

  - name: a lost connection is one fault, with the freeze and the silence that it brings
    interval: 30s
    input_series:
      - { series: 'vrqoe_alert{instance="a", player="p", rule="disconnected", cause="none"}', values: 1x3 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="stalled", cause="stalling"}', values: 1x4 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="silent", cause="none"}', values: _ 1 1 stale }
    alert_rule_test:
      - eval_time: 1m
        alertname: VrqoePlayerDisconnected
        exp_alerts:
          - exp_labels: { instance: a, player: p, rule: disconnected, severity: critical }
            exp_annotations:
              summary: p on a was disconnected while playing
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeplayerdisconnected
    promql_expr_test:
      - expr: *told
        eval_time: 4m
        exp_samples:
          - { labels: '{alertname="VrqoePlayerDisconnected"}', value: 1 }
          - { labels: '{alertname="VrqoePlayerStalled", follows="true"}', value: 1 }
          - { labels: '{alertname="VrqoePlayerSilent", follows="true"}', value: 1 }

  - name: a lost player is told of for as long as it is lost, although it has no MOS
    interval: 30s
    input_series:
      - { series: 'vrqoe_player_info{instance="a", player="p", name="Seat 4"}', values: 1x30 stale }
      - { series: 'vrqoe_player_state{instance="a", player="p", state="lost"}', values: _ _ 1x28 stale }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="silent", cause="none"}', values: 1x30 stale }
    alert_rule_test:
      - eval_time: 15m
        alertname: VrqoePlayerSilent
        exp_alerts:
          - exp_labels: { instance: a, player: p, name: Seat 4, rule: silent, severity: warning }
            exp_annotations:
              summary: Seat 4 on a has stopped reporting
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeplayersilent
      - { eval_time: 15m30s, alertname: VrqoePlayerSilent }

  - name: a rule that this file does not name is a fault of its own
    interval: 30s
    input_series:
      - { series: 'vrqoe_alert{instance="a", player="p", rule="low", cause="coding"}', values: 1 }
      - { series: 'vrqoe_alert{instance="a", player="p", rule="novel", cause="none"}', values: 1 }
    alert_rule_test:
      - alertname: VrqoePlayerAlert
        exp_alerts:
          - exp_labels: { instance: a, player: p, rule: novel, cause: none, severity: warning }
            exp_annotations:
              summary: p on a has the alert novel
              dashboard: /d/vrqoe-player?var-instance=a&var-player=p
              runbook: docs/runbook.md#vrqoeplayeralert

  - name: a tenth of the time frozen fires until the player ends; a thirtieth, or a short view, does not
    interval: 30s
    input_series:
      - { series: 'vrqoe_stall_seconds_total{instance="a", player="bad"}', values: 0+3x14 }
      - { series: 'vrqoe_played_seconds_total{instance="a", player="bad"}', values: 0+27x14 }
      - { series: 'vrqoe_player_state{instance="a", player="bad", state="playing"}', values: 1x12 stale }
      - { series: 'vrqoe_player_state{instance="a", player="bad", state="ended"}', values: _x13 1 1 }
      - { series: 'vrqoe_alert{instance="a", player="bad", rule="drop", cause="stalling"}', values: _x10 1 stale }
      - { series: 'vrqoe_stall_seconds_total{instance="a", player="fine"}', values: 0+1x14 }
      - { series: 'vrqoe_played_seconds_total{instance="a", player="fine"}', values: 0+29x14 }
      - { series: 'vrqoe_player_state{instance="a", player="fine", state="playing"}', values: 1x14 }
      - { series: 'vrqoe_stall_seconds_total{instance="a", player="brief"}', values: 0x8 2x5 }
      - { series: 'vrqoe_played_seconds_total{instance="a", player="brief"}', values: 0x8 8x5 }
      - { series: 'vrqoe_player_state{instance="a", player="brief", state="paused"}', values: 1x14 }
    alert_rule_test:
      - eval_time: 6m
        alertname: VrqoeStallRatio
        exp_alerts:
          - exp_labels: { instance: a, player: bad, severity: warning }
            exp_annotations:
              summary: bad on a was frozen for 10% of its last five minutes' viewing
              dashboard: /d/vrqoe-player?var-instance=a&var-player=bad
              runbook: docs/runbook.md#vrqoestallratio
      - { eval_time: 6m30s, alertname: VrqoeStallRatio }

  - name: an agent is down when scrapes fail, or when remote write brings nothing
    interval: 30s
    input_series:
      - { series: 'up{job="vrqoe", instance="scraped"}', values: 1 1 0x20 1x100 }
      - { series: 'up{job="vrqoe", instance="remote"}', values: 1 1 }
      - { series: 'up{job="vrqoe", instance="restarted"}', values: 1 1 1 1 0 1x120 }
      - { series: 'up{job="other", instance="not ours"}', values: 0x120 }
    alert_rule_test:
      - { eval_time: 1m, alertname: VrqoeAgentDown }
      - eval_time: 2m30s
        alertname: VrqoeAgentDown
        exp_alerts:
          - exp_labels: { job: vrqoe, instance: scraped, severity: critical }
            exp_annotations:
              summary: The agent on scraped is down or out of reach
              runbook: docs/runbook.md#vrqoeagentdown
          - &remote
            exp_labels: { job: vrqoe, instance: remote, severity: critical }
            exp_annotations:
              summary: The agent on remote is down or out of reach
              runbook: docs/runbook.md#vrqoeagentdown
      - { eval_time: 1h, alertname: VrqoeAgentDown, exp_alerts: [*remote] }

  - name: a backlog is judged against the host's own rate
    interval: 30s
    input_series:
      - { series: 'vrqoe_mqtt_produced_total{instance="cut off"}', values: 0+30x12 }
      - { series: 'vrqoe_mqtt_waiting{instance="cut off"}', values: 0+30x12 }
      - { series: 'vrqoe_mqtt_dropped_total{instance="cut off", kind="estimate"}', values: 0x11 9 }
      - { series: 'vrqoe_mqtt_produced_total{instance="busy"}', values: 0+30000x12 }
      - { series: 'vrqoe_mqtt_waiting{instance="busy"}', values: 500x12 }
      - { series: 'vrqoe_mqtt_dropped_total{instance="busy", kind="estimate"}', values: 7x12 }
      - { series: 'vrqoe_mqtt_produced_total{instance="idle"}', values: 0x12 }
      - { series: 'vrqoe_mqtt_waiting{instance="idle"}', values: 0x12 }
    alert_rule_test:
      - { eval_time: 2m, alertname: VrqoeMqttBacklog }
      - eval_time: 5m
        alertname: VrqoeMqttBacklog
        exp_alerts:
          - exp_labels: { instance: cut off, severity: warning }
            exp_annotations:
              summary: 300 messages on cut off are waiting for the broker
              runbook: docs/runbook.md#vrqoemqttbacklog
      - { eval_time: 5m, alertname: VrqoeMqttDropping }
      - eval_time: 6m
        alertname: VrqoeMqttDropping
        exp_alerts:
          - exp_labels: { instance: cut off, severity: critical }
            exp_annotations:
              summary: The agent on cut off is dropping MQTT messages
              runbook: docs/runbook.md#vrqoemqttdropping

  - name: rejected samples count, and repeats do not
    interval: 30s
    input_series:
      - { series: 'vrqoe_samples_received_total{instance="a", collector="udp"}', values: 0+100x20 }
      - { series: 'vrqoe_samples_rejected_total{instance="a", collector="udp", reason="invalid"}', values: 0+20x20 }
      - { series: 'vrqoe_samples_received_total{instance="a", collector="http"}', values: 0+100x20 }
      - { series: 'vrqoe_samples_rejected_total{instance="a", collector="http", reason="repeat"}', values: 0+50x20 }
    alert_rule_test:
      - eval_time: 10m
        alertname: VrqoeSamplesRejected
        exp_alerts:
          - exp_labels: { instance: a, collector: udp, severity: warning }
            exp_annotations:
              summary: The agent on a rejects 20% of its udp samples
              runbook: docs/runbook.md#vrqoesamplesrejected

  # One viewer at 2 on one host, and three at 4 on another. The worst tenth of four viewers
  # lies 0.4 of the way through the first.
  - name: the fleet's MOS is summed over hosts by time watched
    interval: 30s
    input_series:
      - { series: 'vrqoe_watched_mos_sum{job="vrqoe", instance="a"}', values: 0+60x10 }
      - { series: 'vrqoe_watched_mos_count{job="vrqoe", instance="a"}', values: 0+30x10 }
      - { series: 'vrqoe_watched_mos_bucket{job="vrqoe", instance="a", le="1.75"}', values: 0x10 }
      - { series: 'vrqoe_watched_mos_bucket{job="vrqoe", instance="a", le="2.0"}', values: 0+30x10 }
      - { series: 'vrqoe_watched_mos_bucket{job="vrqoe", instance="a", le="+Inf"}', values: 0+30x10 }
      - { series: 'vrqoe_watched_mos_sum{job="vrqoe", instance="b"}', values: 0+360x10 }
      - { series: 'vrqoe_watched_mos_count{job="vrqoe", instance="b"}', values: 0+90x10 }
      - { series: 'vrqoe_watched_mos_bucket{job="vrqoe", instance="b", le="1.75"}', values: 0x10 }
      - { series: 'vrqoe_watched_mos_bucket{job="vrqoe", instance="b", le="2.0"}', values: 0x10 }
      - { series: 'vrqoe_watched_mos_bucket{job="vrqoe", instance="b", le="+Inf"}', values: 0+90x10 }
    promql_expr_test:
      - expr: round(100 * job:vrqoe_watched_mos:mean5m)
        eval_time: 5m
        exp_samples: [{ labels: '{job="vrqoe"}', value: 350 }]
      - expr: round(100 * job:vrqoe_watched_mos:p10_5m)
        eval_time: 5m
        exp_samples: [{ labels: '{job="vrqoe"}', value: 185 }]
