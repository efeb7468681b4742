# For `promtool test rules`. Time starts at 1970.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: an incident is one alert, whichever workers export it and however its summary changes
    interval: 1m
    input_series:
      - {series: 'shiftwatch_incident{job="j",instance="a",incident="i",flood="f",asset="p",severity="warning"}', values: 1 stale}
      - {series: 'shiftwatch_incident_info{job="j",instance="a",incident="i",headline="p: up 1",summary="<p> \"x\"",link="http://a/#incident=i"}', values: 1 stale}
      - {series: 'shiftwatch_incident{job="j",instance="b",incident="i",flood="f",asset="p",severity="warning"}', values: _ _ _ 1 stale}
      - {series: 'shiftwatch_incident_info{job="j",instance="b",incident="i",headline="p: up 2",summary="2 streams",link="http://b/#incident=i"}', values: _ _ _ 1 stale}
      - {series: 'shiftwatch_incidents_unnamed{job="j",instance="a",flood="f",severity="warning"}', values: 35}
      - {series: 'shiftwatch_incidents_unnamed{job="j",instance="b",flood="f",severity="warning"}', values: 35}
      - {series: 'shiftwatch_flood_incidents{job="j",instance="a",flood="f",link="http://a/#flood=f"}', values: 40}
    alert_rule_test:
      - eval_time: 2m
        alertname: ShiftwatchIncident
        exp_alerts:
          - exp_labels: &incident {job: j, incident: i, flood: f, asset: p, severity: warning}
            exp_annotations:
              headline: 'p: up 1'
              summary: '< p> "x"'
              description: Incident i. See and acknowledge it at http://a/#incident=i
              link: http://a/#incident=i
              runbook_url: docs/alerts.md#shiftwatchincident
      - eval_time: 3m
        alertname: ShiftwatchIncident
        exp_alerts:
          - exp_labels: *incident
            exp_annotations:
              headline: 'p: up 2'
              summary: 2 streams
              description: Incident i. See and acknowledge it at http://b/#incident=i
              link: http://b/#incident=i
              runbook_url: docs/alerts.md#shiftwatchincident
      - {eval_time: 10m, alertname: ShiftwatchIncident}
      - eval_time: 0m
        alertname: ShiftwatchMoreIncidents
        exp_alerts:
          - exp_labels: {job: j, flood: f, severity: warning}
            exp_annotations:
              summary: 35 more assets have incidents.
              together: '40'
              link: http://a/#flood=f
              description: Look for a common cause. The live page lists them all, and can acknowledge them together.
              runbook_url: docs/alerts.md#shiftwatchmoreincidents

  - name: workers that group nothing page for that
    interval: 1m
    input_series:
      - {series: 'shiftwatch_healthy{job="fine",instance="a"}', values: 1x9}
      - {series: 'shiftwatch_healthy{job="fine",instance="b"}', values: 1x9}
      - {series: 'shiftwatch_grouping_stale_seconds{job="fine",instance="a"}', values: 0x9}
      - {series: 'shiftwatch_incidents_stale_seconds{job="fine",instance="a"}', values: 0x9}
      - {series: 'shiftwatch_healthy{job="j",instance="a"}', values: 1x9}
      - {series: 'shiftwatch_grouping_stale_seconds{job="j",instance="a"}', values: 0+60x9}
      - {series: 'shiftwatch_incidents_stale_seconds{job="j",instance="a"}', values: 0x9}
    alert_rule_test:
      - {eval_time: 3m, alertname: ShiftwatchIncidentsStalled}
      - eval_time: 4m
        alertname: ShiftwatchIncidentsStalled
        exp_alerts:
          - exp_labels: {job: j, severity: critical}
            exp_annotations:
              summary: Alarms are not being grouped into incidents.
              description: No worker of j is grouping signals, so a fault would page nobody. The workers' logs say why. Until it is mended, watch the streams on the live page.
              runbook_url: docs/alerts.md#shiftwatchincidentsstalled

  - name: a name that a gateway has garbled is still described
    interval: 1m
    input_series:
      - {series: 'shiftwatch_incident{job="j",instance="a",incident="\ufffdl",asset="a"}', values: 1}
      - {series: 'shiftwatch_incident_info{job="j",instance="a",incident="\ufffdl",summary="It moved.",link="l"}', values: 1}
    alert_rule_test:
      - eval_time: 0m
        alertname: ShiftwatchIncident
        exp_alerts:
          - exp_labels: {job: j, incident: "\ufffdl", asset: a}
            exp_annotations:
              headline: ''
              summary: It moved.
              description: "Incident \ufffdl. See and acknowledge it at l"
              link: l
              runbook_url: docs/alerts.md#shiftwatchincident

  - name: silences beyond the cap still page
    interval: 1m
    input_series:
      - {series: 'shiftwatch_streams_hidden{job="j",instance="a",monitor="m",state="alarm",severity="critical"}', values: 0 400}
      - {series: 'shiftwatch_streams_hidden{job="j",instance="b",monitor="m",state="alarm",severity="critical"}', values: 0 20}
      - {series: 'shiftwatch_streams_hidden{job="j",instance="a",monitor="m",state="stale",severity="critical"}', values: 0 7}
      - {series: 'shiftwatch_streams_hidden{job="j",instance="a",monitor="m",state="other",severity="critical"}', values: 900 900}
    alert_rule_test:
      - {eval_time: 0m, alertname: ShiftwatchMoreStreamsSilent}
      - eval_time: 1m
        alertname: ShiftwatchMoreStreamsSilent
        exp_alerts:
          - exp_labels: {job: j, monitor: m, severity: critical}
            exp_annotations:
              summary: More streams are silent than have alerts of their own.
              description: 7 more streams of monitor m are silent. Check the gateway or producer that they share; the live page lists them all.
              runbook_url: docs/alerts.md#shiftwatchmorestreamssilent

  - name: a silent stream says since when, and resolves after it returns
    interval: 1m
    input_series:
      - series: 'shiftwatch_stream_silent_since_timestamp_seconds{job="j",instance="a",monitor="m",stream="<b>x</b>",severity="warning"}'
        values: 1772359421 stale
    alert_rule_test:
      - eval_time: 3m
        alertname: ShiftwatchStreamSilent
        exp_alerts:
          - exp_labels: {job: j, monitor: m, stream: <b>x</b>, severity: warning}
            exp_annotations:
              summary: A stream has stopped sending.
              description: < b>x< /b> has sent nothing since 2026-03-01 10:03:41 UTC, so monitor m cannot see it. Check the sensor and its gateway.
              runbook_url: docs/alerts.md#shiftwatchstreamsilent
      - {eval_time: 7m, alertname: ShiftwatchStreamSilent}

  - name: a budget that is not kept names the streams at fault, and no others
    interval: 1m
    input_series:
      - {series: 'shiftwatch_over_budget{job="j",instance="a",monitor="m",team="x"}', values: 0 1x60}
      - {series: 'shiftwatch_alarms_raised{job="j",instance="a",monitor="m"}', values: 1 30x60}
      - {series: 'shiftwatch_alarms_raised{job="j",instance="b",monitor="m"}', values: 1 1x60}
      - {series: 'shiftwatch_alarms_budgeted{job="j",instance="a",monitor="m"}', values: 0.5 0.5x60}
      - {series: 'shiftwatch_stream_alarms_raised{job="j",instance="a",monitor="m",stream="p"}', values: _ 9x60}
      - {series: 'shiftwatch_stream_alarms_raised{job="j",instance="a",monitor="m",stream="q"}', values: _ 20x60}
      - {series: 'shiftwatch_stream_alarms_raised{job="j",instance="a",monitor="m",stream="r"}', values: _ 1x60}
      - {series: 'shiftwatch_stream_in_doubt{job="j",instance="a",monitor="m",stream="p",reason="over_budget"}', values: _ 1x60}
      - {series: 'shiftwatch_stream_in_doubt{job="j",instance="a",monitor="m",stream="q",reason="over_budget"}', values: _ 1x60}
      - {series: 'shiftwatch_stream_in_doubt{job="j",instance="a",monitor="m",stream="r",reason="baseline"}', values: _ 1x60}
    alert_rule_test:
      - {eval_time: 30m, alertname: ShiftwatchOverBudget}
      - eval_time: 61m
        alertname: ShiftwatchOverBudget
        exp_alerts:
          - exp_labels: {job: j, monitor: m, team: x, severity: info}
            exp_annotations:
              summary: A monitor has raised more than its budget and chance explain.
              description: >-
                Monitor m has raised 31 alarms where its budget allows 0.5 false ones, above all on q (20), p (9).
                Either the process changes that often, or the baseline does not fit.
              runbook_url: docs/alerts.md#shiftwatchoverbudget

  - name: auto is over budget by its incidents, which every worker counts alike
    interval: 1m
    input_series:
      - {series: 'shiftwatch_over_budget{job="j",instance="a",monitor="m"}', values: 1x61}
      - {series: 'shiftwatch_audit_incidents{job="j",instance="a",monitor="m",verdict="false"}', values: 2x61}
      - {series: 'shiftwatch_audit_incidents{job="j",instance="b",monitor="m",verdict="false"}', values: 2x61}
      - {series: 'shiftwatch_audit_incidents{job="j",instance="a",monitor="m",verdict="unjudged"}', values: 7x61}
      - {series: 'shiftwatch_audit_incidents_budgeted{job="j",instance="a",monitor="m"}', values: 0.5x61}
      - {series: 'shiftwatch_audit_incidents_expected{job="j",instance="a",monitor="m"}', values: 1.25x61}
    alert_rule_test:
      - eval_time: 61m
        alertname: ShiftwatchOverBudget
        exp_alerts:
          - exp_labels: {job: j, monitor: m, severity: info}
            exp_annotations:
              summary: A monitor has raised more than its budget and chance explain.
              description: >-
                Monitor m has raised 9 incidents where its budget allows 0.5 false ones and 1.25 were expected.
                Either the process changes that often, or the baseline does not fit.
              runbook_url: docs/alerts.md#shiftwatchoverbudget

  - name: streams that stay unwatched are reported, whether or not they have a chart yet
    interval: 1m
    input_series:
      - {series: 'shiftwatch_streams{job="j",instance="a",monitor="m",state="unwatched"}', values: 2x20}
      - {series: 'shiftwatch_streams{job="j",instance="b",monitor="m",state="unwatched"}', values: 1x20}
      - {series: 'shiftwatch_streams_waiting{job="j",instance="a",monitor="m",input="on",reason="missing"}', values: 2x20}
      - {series: 'shiftwatch_stream_unwatched{job="j",instance="a",monitor="m",stream="p",reason="missing"}', values: 1x20}
      - {series: 'shiftwatch_streams{job="j",instance="a",monitor="vectors",state="unwatched"}', values: 0x20}
      - {series: 'shiftwatch_streams_waiting{job="j",instance="a",monitor="vectors",input="y",reason="missing"}', values: 4x20}
      - {series: 'shiftwatch_streams{job="j",instance="a",monitor="brief",state="unwatched"}', values: 1x9 0x10}
      - {series: 'shiftwatch_streams{job="j",instance="a",monitor="stopped",state="idle"}', values: 5x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: ShiftwatchStreamsUnwatched}
      - eval_time: 15m
        alertname: ShiftwatchStreamsUnwatched
        exp_alerts:
          - exp_labels: {job: j, monitor: m, severity: warning}
            exp_annotations:
              summary: Streams are sending, but could not raise an alarm.
              description: 3 streams of monitor m, such as p (missing), are not being watched. The live page says why.
              runbook_url: docs/alerts.md#shiftwatchstreamsunwatched
          - exp_labels: {job: j, monitor: vectors, severity: warning}
            exp_annotations:
              summary: Streams are sending, but could not raise an alarm.
              description: 4 streams of monitor vectors are not being watched. The live page says why.
              runbook_url: docs/alerts.md#shiftwatchstreamsunwatched

  - name: streams off their pace are reported if it lasts
    interval: 1m
    input_series:
      - {series: 'shiftwatch_streams_in_doubt{job="j",instance="a",monitor="m",reason="off_pace"}', values: 3x20}
      - {series: 'shiftwatch_stream_in_doubt{job="j",instance="a",monitor="m",stream="p",reason="off_pace"}', values: 1x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: ShiftwatchOffPace}
      - eval_time: 15m
        alertname: ShiftwatchOffPace
        exp_alerts:
          - exp_labels: {job: j, monitor: m, severity: info}
            exp_annotations:
              summary: Streams do not send at the interval that their limits were designed for.
              description: >-
                3 streams of monitor m, such as p, send over twice as fast or as slowly as designed, so
                false_alarm_every does not hold for them. Correct the monitor's interval, or relearn them.
              runbook_url: docs/alerts.md#shiftwatchoffpace

  - name: a split is found within a worker and across workers, and a handover is not one
    interval: 1m
    input_series:
      - {series: 'shiftwatch_streams_in_doubt{job="j",instance="a",monitor="within",reason="split"}', values: 4x12}
      - {series: 'shiftwatch_stream_sampled{job="j",instance="a",monitor="across",stream="p"}', values: 1x12}
      - {series: 'shiftwatch_stream_value{job="j",instance="b",monitor="across",stream="p"}', values: 0x12}
      - {series: 'shiftwatch_stream_value{job="j",instance="a",monitor="moved",stream="p"}', values: 5 5 stale}
      - {series: 'shiftwatch_stream_value{job="j",instance="b",monitor="moved",stream="p"}', values: 5x12}
      - {series: 'shiftwatch_stream_sampled{job="j",instance="b",monitor="moved",stream="p"}', values: 1x12}
    alert_rule_test:
      - eval_time: 10m
        alertname: ShiftwatchSplitStreams
        exp_alerts:
          - exp_labels: {job: j, monitor: within, severity: warning}
            exp_annotations:
              <<: &split
                summary: Streams arrive on more than one partition.
                runbook_url: docs/alerts.md#shiftwatchsplitstreams
              description: >-
                At least 4 streams of monitor within have a chart on each of several partitions, and each sees
                only some of the readings. Key the messages by stream, or set repartition = true.
          - exp_labels: {job: j, monitor: across, severity: warning}
            exp_annotations:
              <<: *split
              description: >-
                At least 1 streams of monitor across, such as p, have a chart on each of several partitions, and
                each sees only some of the readings. Key the messages by stream, or set repartition = true.

  - name: one worker down is a warning, and all down or gone is one critical alert
    interval: 1m
    input_series:
      - {series: 'up{job="shiftwatch",instance="a:9464"}', values: 0x10 stale}
      - {series: 'up{job="shiftwatch",instance="b:9464"}', values: 1x6 0 0 0 0 stale}
    alert_rule_test:
      - {eval_time: 6m, alertname: ShiftwatchAbsent}
      - eval_time: 6m
        alertname: ShiftwatchWorkerDown
        exp_alerts:
          - exp_labels: {job: shiftwatch, severity: warning}
            exp_annotations:
              summary: A worker does not answer.
              description: >-
                a:9464 cannot be scraped. If it has ended, the others have its partitions. If it is still running,
                its streams cannot raise alerts.
              runbook_url: docs/alerts.md#shiftwatchworkerdown
      - {eval_time: 9m, alertname: ShiftwatchWorkerDown}
      - eval_time: 9m
        alertname: ShiftwatchAbsent
        exp_alerts: &absent
          - exp_labels: {job: shiftwatch, severity: critical}
            exp_annotations:
              summary: No worker answers.
              description: >-
                No worker of shiftwatch has answered for 2 minutes. No stream can raise an alert, and open alerts
                will resolve although nothing has recovered. Start a worker, or read why the last one ended.
              runbook_url: docs/alerts.md#shiftwatchabsent
      - {eval_time: 11m, alertname: ShiftwatchAbsent, exp_alerts: *absent}

  - name: one refused reading alerts for an hour, even if no scrape saw the counter at 0
    interval: 5m
    input_series:
      - {series: 'shiftwatch_rejected_total{job="j",instance="a",reason="too_many_streams"}', values: 1x30 2}
      - {series: 'shiftwatch_rejected_total{job="k",instance="b",reason="too_many_streams"}', values: 0x31}
    alert_rule_test:
      - eval_time: 0m
        alertname: ShiftwatchStreamsRefused
        exp_alerts: &refused
          - exp_labels: {job: j, severity: warning}
            exp_annotations:
              summary: New streams are being turned away.
              description: >-
                In the last hour a worker had no room for a new stream, which is therefore not watched.
                The live page names one. Give the workers more memory, or narrow the monitors' streams.
              runbook_url: docs/alerts.md#shiftwatchstreamsrefused
      - {eval_time: 90m, alertname: ShiftwatchStreamsRefused}
      - {eval_time: 155m, alertname: ShiftwatchStreamsRefused, exp_alerts: *refused}

  - name: a second app whose workers are no longer discovered is missed
    interval: 1m
    input_series:
      - {series: 'up{job="shiftwatch",instance="a:9464"}', values: 1x600}
      - {series: 'up{job="shiftwatch-two",instance="b:9464"}', values: 1 1 stale}
    alert_rule_test:
      - {eval_time: 3m, alertname: ShiftwatchAbsent}
      - eval_time: 10h
        alertname: ShiftwatchAbsent
        exp_alerts:
          - exp_labels: {job: shiftwatch-two, severity: critical}
            exp_annotations:
              summary: No worker answers.
              description: >-
                No worker of shiftwatch-two has answered for 2 minutes. No stream can raise an alert, and open alerts
                will resolve although nothing has recovered. Start a worker, or read why the last one ended.
              runbook_url: docs/alerts.md#shiftwatchabsent

  - name: markup and control characters in a name stay text
    interval: 1m
    input_series:
      - {series: 'shiftwatch_stream_silent_since_timestamp_seconds{job="j",monitor="m",stream="<!channel>\x00a\nb<7 <http://x|y>"}', values: 0 0}
    alert_rule_test:
      - eval_time: 1m
        alertname: ShiftwatchStreamSilent
        exp_alerts:
          - exp_labels: {job: j, monitor: m, stream: "<!channel>\0a\nb<7 <http://x|y>"}
            exp_annotations:
              summary: A stream has stopped sending.
              description: >-
                < !channel> a b<7 < http://x|y> has sent nothing since 1970-01-01 00:00:00 UTC,
                so monitor m cannot see it. Check the sensor and its gateway.
              runbook_url: docs/alerts.md#shiftwatchstreamsilent

  - name: a stuck worker is named
    interval: 1m
    input_series:
      - {series: 'shiftwatch_healthy{job="j",instance="a:9464"}', values: 1 0 0}
      - {series: 'shiftwatch_healthy{job="j",instance="b:9464"}', values: 1 1 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: ShiftwatchNoProgress}
      - eval_time: 2m
        alertname: ShiftwatchNoProgress
        exp_alerts:
          - exp_labels: {job: j, severity: critical}
            exp_annotations:
              summary: A worker is running but is stuck.
              description: >-
                a:9464 has overdue work, so its streams are not being charted. Its /healthz says what it waits for,
                which is most often Kafka.
              runbook_url: docs/alerts.md#shiftwatchnoprogress

  - name: lag alerts when it lasts
    interval: 1m
    input_series:
      - {series: 'shiftwatch_lag_seconds{job="j",instance="a"}', values: 0+60x10}
      - {series: 'shiftwatch_lag_messages{job="j",instance="a"}', values: 0+1000x10}
    alert_rule_test:
      - {eval_time: 5m, alertname: ShiftwatchLagging}
      - eval_time: 6m
        alertname: ShiftwatchLagging
        exp_alerts:
          - exp_labels: {job: j, severity: warning}
            exp_annotations:
              summary: The workers are behind their input.
              description: >-
                A partition has not been read to its end for 6m 0s, and 6000 messages are waiting, so alarms come
                late. If that number is not falling, add workers.
              runbook_url: docs/alerts.md#shiftwatchlagging

  - name: rejects alert if they are many, turn streams away, or leave nothing; routine ones do not
    interval: 1m
    input_series:
      - {series: 'shiftwatch_messages_total{job="j",instance="a"}', values: 0+60000x20}
      - {series: 'shiftwatch_readings_total{job="j",instance="a"}', values: 0+30000x20}
      - {series: 'shiftwatch_rejected_total{job="j",instance="a",reason="malformed"}', values: 0+1200x20}
      - {series: 'shiftwatch_rejected_total{job="j",instance="a",reason="bad_time"}', values: 0+60x20}
      - {series: 'shiftwatch_rejected_total{job="j",instance="a",reason="bad_quality"}', values: 0+20000x20}
      - {series: 'shiftwatch_rejected_total{job="j",instance="a",reason="too_many_streams"}', values: 0+60x20}
      - {series: 'shiftwatch_readings_total{job="k",instance="b"}', values: 0x20}
      - {series: 'shiftwatch_rejected_total{job="k",instance="b",reason="missing"}', values: 0+300x20}
    alert_rule_test:
      - eval_time: 15m
        alertname: ShiftwatchRejectingInput
        exp_alerts:
          - exp_labels: {job: j, reason: malformed, severity: warning}
            exp_annotations:
              <<: &rejecting
                summary: Input is being left out.
                runbook_url: docs/alerts.md#shiftwatchrejectinginput
              description: 20 messages or readings a second are not charted, for the reason malformed. `shiftwatch check CONFIG --sample 20` shows how live messages are read.
          - exp_labels: {job: k, reason: missing, severity: warning}
            exp_annotations:
              <<: *rejecting
              description: 5 messages or readings a second are not charted, for the reason missing. `shiftwatch check CONFIG --sample 20` shows how live messages are read.

  - name: an old checkpoint alerts on a busy worker, and not on an idle one or one that has just woken
    interval: 1m
    input_series:
      - {series: 'shiftwatch_last_checkpoint_timestamp_seconds{job="busy",instance="a"}', values: 420x10}
      - {series: 'shiftwatch_messages_total{job="busy",instance="a"}', values: 0+100x10}
      - {series: 'shiftwatch_last_checkpoint_timestamp_seconds{job="idle",instance="b"}', values: 1x10}
      - {series: 'shiftwatch_messages_total{job="idle",instance="b"}', values: 100x10}
      - {series: 'shiftwatch_last_checkpoint_timestamp_seconds{job="woken",instance="c"}', values: 1x10}
      - {series: 'shiftwatch_messages_total{job="woken",instance="c"}', values: 100x9 101}
    alert_rule_test:
      - eval_time: 10m
        alertname: ShiftwatchCheckpointsFailing
        exp_alerts:
          - exp_labels: {job: busy, severity: warning}
            exp_annotations:
              summary: A worker reads messages but does not save its state.
              description: >-
                A worker has written no checkpoint for 3m 0s, and a restart will have to read all of that time
                again. Check that the state changelog topic can be written.
              runbook_url: docs/alerts.md#shiftwatchcheckpointsfailing

  - name: sends alert if they keep failing, and not for one change of leader
    interval: 1m
    input_series:
      - {series: 'shiftwatch_send_failures_total{job="j",instance="a"}', values: 0+2x10}
      - {series: 'shiftwatch_send_failures_total{job="once",instance="b"}', values: 0 3x9}
    alert_rule_test:
      - eval_time: 7m
        alertname: ShiftwatchSendsFailing
        exp_alerts:
          - exp_labels: {job: j, severity: critical}
            exp_annotations:
              summary: Writes to Kafka keep failing.
              description: >-
                6 writes to Kafka failed in the last 3 minutes. Signals wait until one succeeds. The worker's log
                names the topic and the error.
              runbook_url: docs/alerts.md#shiftwatchsendsfailing

  - name: a loss alerts for an hour, even if it came before the first scrape
    interval: 1m
    input_series:
      - {series: 'shiftwatch_losses_total{job="j",instance="a",kind="state_missing"}', values: 1x70}
      - {series: 'shiftwatch_losses_total{job="j",instance="a",kind="topic_recreated"}', values: 0x70}
      - {series: 'shiftwatch_process_start_time_seconds{job="j",instance="a"}', values: 0x70}
      - {series: 'shiftwatch_losses_total{job="j",instance="a",kind="offset_expired"}', values: 0x68 1 1}
    alert_rule_test:
      - eval_time: 0m
        alertname: ShiftwatchDataLost
        exp_alerts:
          - exp_labels: {job: j, kind: state_missing, severity: warning}
            exp_annotations:
              <<: &lost
                summary: State or input was found to be gone.
                runbook_url: docs/alerts.md#shiftwatchdatalost
              description: >-
                In the last hour a partition's state was missing, so its streams are learning again. Changes in
                that time may have been missed. The worker's log names the partition.
      - eval_time: 70m
        alertname: ShiftwatchDataLost
        exp_alerts:
          - exp_labels: {job: j, kind: offset_expired, severity: warning}
            exp_annotations:
              <<: *lost
              description: >-
                In the last hour Kafka deleted messages before they were read. Changes in that time may have been
                missed. The worker's log names the partition.
