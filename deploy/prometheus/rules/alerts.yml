groups:
  - name: vrqoe-players
    rules:
      # The other rules, such as `battery`, are faults of their own, whatever else is wrong.
      - record: player:vrqoe_playback_alert
        expr: vrqoe_alert{rule=~"disconnected|silent|stuck|stalled|stutter|drop|low"}

      # One fault can fire several of the agent's rules, one after another. The first to be seen
      # stands for the fault. The first two lines read this rule's own last result, and hold it while
      # any alert has its cause, and for a minute more while the MOS recovers. Losing the picture is
      # a new fault. A low MOS during a fault is not, nor is the freeze of a lost connection.
      - record: player:vrqoe_fault
        expr: >
          (player:vrqoe_fault and ignoring (rule) player:vrqoe_playback_alert)
          or (
            player:vrqoe_fault{rule!~"silent|stuck"}
            and ignoring (rule) last_over_time(player:vrqoe_playback_alert[1m])
            and ignoring (rule, cause) player:vrqoe_playback_alert
          )
          or ignoring (rule) vrqoe_alert{rule="disconnected"}
          or ignoring (rule) vrqoe_alert{rule=~"silent|stuck"}
          or ignoring (rule) (
            vrqoe_alert{rule="stalled"}
            unless ignoring (rule, cause) last_over_time(vrqoe_alert{rule="disconnected"}[1m])
          )
          or ignoring (rule, cause) vrqoe_alert{rule="low"}
          or ignoring (rule, cause) vrqoe_alert{rule="stutter"}
          or ignoring (rule, cause) vrqoe_alert{rule="drop"}

      # Each fault, and with follows="true" each other alert, which Alertmanager then keeps quiet.
      - record: player:vrqoe_alert
        expr: >
          player:vrqoe_fault
          or vrqoe_alert{rule!~"disconnected|silent|stuck|stalled|stutter|drop|low"}
          or ignoring (follows) label_replace(vrqoe_alert, "follows", "true", "", "")

      # The same with the MOS of the session that it is about, or 0 if that is unknown.
      - record: player:vrqoe_alert:mos
        expr: >
          player:vrqoe_alert * ignoring (rule, follows) group_left () min without (rule) (vrqoe_alert_mos)
          or player:vrqoe_alert * 0

      # The same with the label `name`, where the player has one.
      - record: player:vrqoe_named_alert:mos
        expr: >
          player:vrqoe_alert:mos
            * ignoring (rule, cause, follows, name) group_left (name) topk without (name) (1, vrqoe_player_info)
          or ignoring (name) player:vrqoe_alert:mos

      # The agent sees every sample, so it decides the next ten, with its own thresholds and delays.
      - alert: VrqoeQoeDrop
        expr: player:vrqoe_named_alert:mos{rule="drop"}
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} fell{{ if $value }} to MOS
            {{ $value | printf "%.1f" }}{{ end }}; the cause is {{ $labels.cause }}
          dashboard: &player >-
            /d/vrqoe-player?var-instance={{ $labels.instance | urlquery }}&var-player={{
            reReplaceAll ".*`.*" "" $labels.player | urlquery }}
          runbook: docs/runbook.md#vrqoeqoedrop

      - alert: VrqoeQoeLow
        expr: player:vrqoe_named_alert:mos{rule="low"}
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} is low{{ if $value }}, at MOS
            {{ $value | printf "%.1f" }}{{ end }}; the cause is {{ $labels.cause }}
          dashboard: *player
          runbook: docs/runbook.md#vrqoeqoelow

      - alert: VrqoePlayerStalled
        expr: player:vrqoe_named_alert:mos{rule="stalled"}
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} froze; the cause is {{ $labels.cause }}
          dashboard: *player
          runbook: docs/runbook.md#vrqoeplayerstalled

      - alert: VrqoePlayerStuck
        expr: player:vrqoe_named_alert:mos{rule="stuck"}
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} is stuck
            {{ if eq $labels.cause "startup" }}starting{{ else }}seeking{{ end }}
          dashboard: *player
          runbook: docs/runbook.md#vrqoeplayerstuck

      - alert: VrqoePlayerSilent
        expr: max without (cause) (player:vrqoe_named_alert:mos{rule="silent"})
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} has stopped reporting
          dashboard: *player
          runbook: docs/runbook.md#vrqoeplayersilent

      - alert: VrqoePlayerStutter
        expr: player:vrqoe_named_alert:mos{rule="stutter"}
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} stutters; the cause is {{ $labels.cause }}
          dashboard: *player
          runbook: docs/runbook.md#vrqoeplayerstutter

      - alert: VrqoePlayerDisconnected
        expr: max without (cause) (player:vrqoe_named_alert:mos{rule="disconnected"})
        labels: { severity: critical }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} was disconnected while playing
          dashboard: *player
          runbook: docs/runbook.md#vrqoeplayerdisconnected

      - alert: VrqoeBatteryLow
        expr: max without (cause) (player:vrqoe_named_alert:mos{rule="battery"})
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} has a low battery
          dashboard: *player
          runbook: docs/runbook.md#vrqoebatterylow

      - alert: VrqoeHeadsetHot
        expr: max without (cause) (player:vrqoe_named_alert:mos{rule="heat"})
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} is hot, and has slowed down
          dashboard: *player
          runbook: docs/runbook.md#vrqoeheadsethot

      # A rule that the agent has gained since this file was written.
      - alert: VrqoePlayerAlert
        expr: player:vrqoe_named_alert:mos{rule!~"disconnected|silent|stuck|stalled|stutter|drop|low|battery|heat"}
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} has the alert {{ $labels.rule }}
          dashboard: *player
          runbook: docs/runbook.md#vrqoeplayeralert

      # An ended player stays on /metrics for a minute, and in the ratio for five.
      - record: player:vrqoe_stall:high_ratio5m
        expr: >
          (
            player:vrqoe_stall:ratio5m
              * ignoring (name) group_left (name) topk without (name) (1, vrqoe_player_info)
            or ignoring (name) player:vrqoe_stall:ratio5m
          ) > 0.05
          and ignoring (name) player:vrqoe_watched_seconds:increase5m > 60
          and ignoring (name, state) vrqoe_player_state{state!~"ended|lost"}

      # It follows if its freezes were a fault of their own, unless it was the first to tell of them.
      - alert: VrqoeStallRatio
        expr: >
          label_replace(
            player:vrqoe_stall:high_ratio5m
            and on (instance, player) last_over_time(player:vrqoe_alert{cause=~"stalling|decoding"}[5m])
            unless on (instance, player) ALERTS{alertname="VrqoeStallRatio", alertstate="firing", follows=""},
            "follows", "true", "", "")
          or ignoring (follows) player:vrqoe_stall:high_ratio5m
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ or $labels.name $labels.player }} on {{ $labels.instance }} was frozen for
            {{ $value | humanizePercentage }} of its last five minutes' viewing
          dashboard: *player
          runbook: docs/runbook.md#vrqoestallratio

  - name: vrqoe-agents
    interval: 30s
    rules:
      # Behind remote write a dead host sends no `up` at all, so `up == 0` would miss it.
      - alert: VrqoeAgentDown
        expr: >
          last_over_time(up{job="vrqoe"}[1d])
          unless max_over_time(up{job="vrqoe"}[1m]) == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: >-
            The agent on {{ $labels.instance }} is down or out of reach
          runbook: docs/runbook.md#vrqoeagentdown

      # More than a minute's messages, however many players the host has.
      - alert: VrqoeMqttBacklog
        expr: vrqoe_mqtt_waiting > 60 * rate(vrqoe_mqtt_produced_total[5m])
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: >-
            {{ $value | printf "%.0f" }} messages on {{ $labels.instance }} are waiting for the broker
          runbook: docs/runbook.md#vrqoemqttbacklog

      - alert: VrqoeMqttDropping
        expr: sum without (kind) (increase(vrqoe_mqtt_dropped_total[5m])) > 0
        labels: { severity: critical }
        annotations:
          summary: >-
            The agent on {{ $labels.instance }} is dropping MQTT messages
          runbook: docs/runbook.md#vrqoemqttdropping

      - alert: VrqoeSamplesRejected
        expr: >
          sum without (reason) (rate(vrqoe_samples_rejected_total{reason!="repeat"}[5m]))
          / rate(vrqoe_samples_received_total[5m]) > 0.05
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: >-
            The agent on {{ $labels.instance }} rejects {{ $value | humanizePercentage }}
            of its {{ $labels.collector }} samples
          runbook: docs/runbook.md#vrqoesamplesrejected
