# Until a receiver is given somewhere to send, alerts show only on Alertmanager's own page.
route:
  receiver: operators
  group_by: [alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    # Another alert has told of this fault. Prometheus's rules set the label.
    - matchers: ['follows = "true"']
      receiver: nobody
    # Someone is in that headset now: tell the room at once, in one message for each host.
    - matchers: ['player != ""']
      receiver: room
      group_by: [alertname, instance]
      group_wait: 1s
      group_interval: 30s
      repeat_interval: 30m

receivers:
  - name: room # those who stand beside the headsets
    # webhook_configs:
    #   - url: https://chat.example.org/hooks/room
  - name: operators # those who look after the agents and the broker
    # webhook_configs:
    #   - url: https://chat.example.org/hooks/operators
  - name: nobody

inhibit_rules:
  # Behind remote write, a dead host's last series stay in view for five minutes.
  - source_matchers: ['alertname = "VrqoeAgentDown"']
    target_matchers: ['alertname =~ "Vrqoe.+"', 'alertname != "VrqoeAgentDown"']
    equal: [instance]

  # A player shows one alert: its fault, or of several the one that explains the others.
  - source_matchers: ['player != ""', 'follows = ""']
    target_matchers: ['follows = "true"']
    equal: [instance, player]
  - source_matchers: ['alertname = "VrqoePlayerDisconnected"', 'follows = ""']
    target_matchers: ['alertname =~ "Vrqoe(Player(Silent|Stuck|Stalled|Stutter)|Qoe.+|StallRatio)"']
    equal: [instance, player]
  - source_matchers: ['alertname = "VrqoePlayerSilent"']
    target_matchers: ['alertname =~ "Vrqoe(Player(Stuck|Stalled|Stutter)|Qoe.+|StallRatio)"']
    equal: [instance, player]
  - source_matchers: ['alertname = "VrqoePlayerStuck"', 'follows = ""']
    target_matchers: ['alertname =~ "Vrqoe(Player(Stalled|Stutter)|Qoe.+|StallRatio)"']
    equal: [instance, player]
  - source_matchers: ['alertname = "VrqoePlayerStalled"', 'follows = ""']
    target_matchers: ['alertname =~ "Vrqoe(PlayerStutter|Qoe.+|StallRatio)"']
    equal: [instance, player]
  - source_matchers: ['alertname = "VrqoeQoeLow"', 'follows = ""']
    target_matchers: ['alertname =~ "Vrqoe(PlayerStutter|QoeDrop)"']
    equal: [instance, player]
  - source_matchers: ['alertname = "VrqoePlayerStutter"', 'follows = ""']
    target_matchers: ['alertname = "VrqoeQoeDrop"']
    equal: [instance, player]
