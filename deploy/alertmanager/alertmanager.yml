# These give the title, the text and the link of every Slack, e-mail and PagerDuty message.
templates: ["*.tmpl"]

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

# Put your own addresses here, and delete what you do not use. Until then these lead nowhere.
receivers:
  - name: on-call
    slack_configs: &slack
      - api_url: http://receiver.invalid/slack
        send_resolved: true
        # So that a * or a _ in a name is not taken for bold or italics.
        mrkdwn_in: [pretext]
    email_configs: &email
      - to: plant@example.invalid
        from: shiftwatch@example.invalid
        smarthost: mail.invalid:587
        text: '{{ template "shiftwatch.text" . }}'
    pagerduty_configs:
      - routing_key: YOUR-KEY
        # Delete this line to reach PagerDuty.
        url: http://receiver.invalid/pagerduty
        severity: '{{ template "shiftwatch.severity" . }}'
    webhook_configs:
      - url: http://receiver.invalid/on-call
        send_resolved: true
  - name: working-hours
    slack_configs: *slack
    email_configs: *email
    webhook_configs:
      - url: http://receiver.invalid/working-hours
        send_resolved: true
