route:
  receiver: on-call
  group_by: [job, alertname]
  # With the defaults, an alarm stays in the metrics for longer than these two together.
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    # One notification for an incident, or for all those that open together.
    - matchers: ['alertname=~"Shiftwatch(Incident|MoreIncidents)"']
      group_by: [job, flood]
      # As long as Alertmanager remembers a notification. Lower it to be reminded until somebody acknowledges.
      repeat_interval: 120h
      routes:
        - matchers: ['severity="info"']
          receiver: working-hours
    - matchers: ['severity="info"']
      receiver: working-hours
      repeat_interval: 24h
    # A gateway that fails silences many streams under several monitors. It is one notification.
    - matchers: ['alertname=~"Shiftwatch(Stream|MoreStreams)Silent"']
      group_by: [job]

inhibit_rules:
  # A worker that is stuck also falls behind and stops saving.
  - source_matchers: ['alertname="ShiftwatchNoProgress"']
    target_matchers: ['alertname=~"Shiftwatch(Lagging|CheckpointsFailing|SendsFailing)"']
    equal: [job]

# Put your own integrations here. Until then these addresses lead nowhere.
receivers:
  - name: on-call
    webhook_configs:
      - url: http://receiver.invalid/on-call
        send_resolved: true
  - name: working-hours
    webhook_configs:
      - url: http://receiver.invalid/working-hours
        send_resolved: true
