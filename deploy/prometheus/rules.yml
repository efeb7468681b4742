# An alert's labels are its identity, so every rule drops those that a restart or a rebalance changes.
# Descriptions look them up. Needs Prometheus 2.42 or later, for keep_firing_for.
# Names are quoted with %+q, which escapes all but ASCII, because PromQL refuses a bare U+FFFD.
# Producers choose the names, so in annotations a space breaks any markup and replaces each control character.
groups:
  - name: shiftwatch-incidents
    # These keep the monitor's own severity and labels. They have no `for`: the chart has already weighed
    # the evidence. `keep_firing_for` bridges the restart of a lone worker.
    rules:
      - alert: ShiftwatchIncident
        expr: max without (instance, pod) (shiftwatch_incident)
        keep_firing_for: 5m
        annotations:
          headline: >-
            {{ with printf "shiftwatch_incident_info{job=%+q,incident=%+q}" $labels.job $labels.incident | query }}
            {{- first . | label "headline" | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }}{{ end }}
          summary: >-
            {{ with printf "shiftwatch_incident_info{job=%+q,incident=%+q}" $labels.job $labels.incident | query }}
            {{- first . | label "summary" | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }}{{ else }}An incident is open on {{ $labels.asset | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }}.{{ end }}
          description: >-
            Incident {{ $labels.incident }}.
            {{- with printf "shiftwatch_incident_info{job=%+q,incident=%+q}" $labels.job $labels.incident | query }}
            See and acknowledge it at {{ first . | label "link" }}{{ end }}
          link: >-
            {{ with printf "shiftwatch_incident_info{job=%+q,incident=%+q}" $labels.job $labels.incident | query }}
            {{- first . | label "link" }}{{ end }}
          runbook_url: docs/alerts.md#shiftwatchincident

      - alert: ShiftwatchMoreIncidents
        expr: max without (instance, pod) (shiftwatch_incidents_unnamed)
        keep_firing_for: 5m
        annotations:
          summary: '{{ printf "%.0f" $value }} more assets have incidents.'
          description: Look for a common cause. The live page lists them all, and can acknowledge them together.
          together: >-
            {{ with printf "shiftwatch_flood_incidents{job=%+q,flood=%+q}" $labels.job $labels.flood | query }}
            {{- first . | value | printf "%.0f" }}{{ end }}
          link: >-
            {{ with printf "shiftwatch_flood_incidents{job=%+q,flood=%+q}" $labels.job $labels.flood | query }}
            {{- first . | label "link" }}{{ end }}
          runbook_url: docs/alerts.md#shiftwatchmoreincidents

      - alert: ShiftwatchIncidentsStalled
        expr: |
          count by (job) (shiftwatch_healthy)
            unless on (job) (shiftwatch_grouping_stale_seconds < 120 and shiftwatch_incidents_stale_seconds < 120)
        for: 2m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: Alarms are not being grouped into incidents.
          description: >-
            No worker of {{ $labels.job }} is grouping signals, so a fault would page nobody.
            The workers' logs say why. Until it is mended, watch the streams on the live page.
          runbook_url: docs/alerts.md#shiftwatchincidentsstalled

  - name: shiftwatch-streams
    rules:
      - alert: ShiftwatchStreamSilent
        expr: max without (instance, pod) (shiftwatch_stream_silent_since_timestamp_seconds)
        keep_firing_for: 5m
        annotations:
          summary: A stream has stopped sending.
          description: >-
            {{ $labels.stream | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }} has sent nothing since {{ (toTime $value).Format "2006-01-02 15:04:05 UTC" }},
            so monitor {{ $labels.monitor }} cannot see it. Check the sensor and its gateway.
          runbook_url: docs/alerts.md#shiftwatchstreamsilent

      - alert: ShiftwatchMoreStreamsSilent
        expr: sum without (instance, pod, state) (shiftwatch_streams_hidden{state="stale"}) > 0
        keep_firing_for: 5m
        annotations:
          summary: More streams are silent than have alerts of their own.
          description: >-
            {{ printf "%.0f" $value }} more streams of monitor {{ $labels.monitor }} are silent.
            Check the gateway or producer that they share; the live page lists them all.
          runbook_url: docs/alerts.md#shiftwatchmorestreamssilent

      - alert: ShiftwatchStreamsUnwatched
        # A stream whose first reading still waits for a gate or a field has no state yet.
        expr: |
          sum by (job, monitor) (shiftwatch_streams{state="unwatched"}) > 0
          or
          sum by (job, monitor) (shiftwatch_streams_waiting) > 0
        # A driver is often out of its range for a little while.
        for: 15m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: Streams are sending, but could not raise an alarm.
          description: >-
            {{ printf "%.0f" $value }} streams of monitor {{ $labels.monitor }}
            {{- range printf "topk(1, shiftwatch_stream_unwatched{job=%+q,monitor=%+q})" $labels.job $labels.monitor | query }},
            such as {{ .Labels.stream | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }} ({{ .Labels.reason }}),{{ end }}
            are not being watched. The live page says why.
          runbook_url: docs/alerts.md#shiftwatchstreamsunwatched

  - name: shiftwatch-budget
    rules:
      - alert: ShiftwatchOverBudget
        expr: max without (instance, pod) (shiftwatch_over_budget) > 0
        # A real upset also outspends the budget. This is news for afterwards.
        for: 1h
        keep_firing_for: 5m
        labels:
          severity: info
        annotations:
          summary: A monitor has raised more than its budget and chance explain.
          description: >-
            {{ $of := printf "job=%+q,monitor=%+q" $labels.job $labels.monitor -}}
            Monitor {{ $labels.monitor }} has raised
            {{ range printf "sum(max by (verdict) (shiftwatch_audit_incidents{%s}))" $of | query }}{{ printf "%.0f" .Value }}
            incidents where its budget allows
            {{ range printf "max(shiftwatch_audit_incidents_budgeted{%s})" $of | query }}{{ printf "%.3g" .Value }}{{ end }}
            false ones and
            {{ range printf "max(shiftwatch_audit_incidents_expected{%s})" $of | query }}{{ printf "%.3g" .Value }}{{ end }}
            were expected
            {{- else -}}
            {{ range printf "sum(shiftwatch_alarms_raised{%s})" $of | query }}{{ printf "%.0f" .Value }}{{ end }}
            alarms where its budget allows
            {{ range printf "sum(shiftwatch_alarms_budgeted{%s})" $of | query }}{{ printf "%.3g" .Value }}{{ end }}
            false ones
            {{- range $place, $stream := printf "sort_desc(topk(5, shiftwatch_stream_alarms_raised{%[1]s} and ignoring (reason) shiftwatch_stream_in_doubt{%[1]s,reason='over_budget'}))" $of | query }}
            {{- if $place }},{{ else }}, above all on{{ end }} {{ .Labels.stream | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }} ({{ printf "%.0f" .Value }}){{ end }}{{ end }}.
            Either the process changes that often, or the baseline does not fit.
          runbook_url: docs/alerts.md#shiftwatchoverbudget

      - alert: ShiftwatchOffPace
        expr: sum by (job, monitor) (shiftwatch_streams_in_doubt{reason="off_pace"}) > 0
        for: 15m
        keep_firing_for: 5m
        labels:
          severity: info
        annotations:
          summary: Streams do not send at the interval that their limits were designed for.
          description: >-
            {{ printf "%.0f" $value }} streams of monitor {{ $labels.monitor }}
            {{- range printf "topk(1, shiftwatch_stream_in_doubt{job=%+q,monitor=%+q,reason='off_pace'})" $labels.job $labels.monitor | query }},
            such as {{ .Labels.stream | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }},{{ end }}
            send over twice as fast or as slowly as designed, so false_alarm_every does not hold for them.
            Correct the monitor's interval, or relearn them.
          runbook_url: docs/alerts.md#shiftwatchoffpace

      - alert: ShiftwatchSplitStreams
        expr: |
          sum by (job, monitor) (shiftwatch_streams_in_doubt{reason="split"}) > 0
          or
          count by (job, monitor) (
            count by (job, monitor, stream) (shiftwatch_stream_value or shiftwatch_stream_sampled) > 1
          )
        for: 10m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: Streams arrive on more than one partition.
          description: >-
            At least {{ printf "%.0f" $value }} streams of monitor {{ $labels.monitor }}
            {{- range printf "topk(1, count by (stream) (shiftwatch_stream_value{job=%+[1]q,monitor=%+[2]q} or shiftwatch_stream_sampled{job=%+[1]q,monitor=%+[2]q}) > 1)" $labels.job $labels.monitor | query }},
            such as {{ .Labels.stream | reReplaceAll `(<)([a-zA-Z!@#/])|[\p{Cc}\x{2028}-\x{202e}\x{2066}-\x{2069}]` "$1 $2" }},{{ end }}
            have a chart on each of several partitions, and each sees only some of the readings.
            Key the messages by stream, or set repartition = true.
          runbook_url: docs/alerts.md#shiftwatchsplitstreams

  - name: shiftwatch-workers
    rules:
      - alert: ShiftwatchAbsent
        # With discovery, a job that has lost all its workers has no `up`, so it is remembered for a week.
        expr: |
          max by (job) (up{job=~"shiftwatch.*"}) == 0
          or
          group by (job) (last_over_time(up{job=~"shiftwatch.+"}[7d])) unless on (job) up
          or
          absent(up{job="shiftwatch"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No worker answers.
          description: >-
            No worker of {{ $labels.job }} has answered for 2 minutes. No stream can raise an alert, and open
            alerts will resolve although nothing has recovered. Start a worker, or read why the last one ended.
          runbook_url: docs/alerts.md#shiftwatchabsent

      - alert: ShiftwatchWorkerDown
        expr: count by (job) (up{job=~"shiftwatch.*"} == 0) and on (job) up == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A worker does not answer.
          description: >-
            {{ range printf "up{job=%+q} == 0" $labels.job | query | sortByLabel "instance" }}{{ .Labels.instance }} {{ end -}}
            cannot be scraped. If it has ended, the others have its partitions. If it is still running, its
            streams cannot raise alerts.
          runbook_url: docs/alerts.md#shiftwatchworkerdown

      - alert: ShiftwatchNoProgress
        expr: count by (job) (shiftwatch_healthy == 0)
        for: 1m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: A worker is running but is stuck.
          description: >-
            {{ range printf "shiftwatch_healthy{job=%+q} == 0" $labels.job | query | sortByLabel "instance" }}{{ .Labels.instance }} {{ end -}}
            has overdue work, so its streams are not being charted. Its /healthz says what it waits for,
            which is most often Kafka.
          runbook_url: docs/alerts.md#shiftwatchnoprogress

      - alert: ShiftwatchLagging
        expr: max by (job) (shiftwatch_lag_seconds) > 120
        for: 3m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: The workers are behind their input.
          description: >-
            A partition has not been read to its end for {{ humanizeDuration $value }}, and
            {{ range printf "sum(shiftwatch_lag_messages{job=%+q})" $labels.job | query }}{{ printf "%.0f" .Value }}{{ end }}
            messages are waiting, so alarms come late. If that number is not falling, add workers.
          runbook_url: docs/alerts.md#shiftwatchlagging

      - alert: ShiftwatchRejectingInput
        # Some reasons are part of ordinary traffic. They count only when they leave nothing to chart.
        expr: |
          sum by (job, reason) (rate(shiftwatch_rejected_total{
            reason!~"tombstone|no_readings|duplicate|bad_quality|missing|not_a_number|not_finite|too_many_streams"
          }[5m]))
            > on (job) group_left () 0.01 * sum by (job) (rate(shiftwatch_messages_total[5m]))
          or
          sum by (job, reason) (rate(shiftwatch_rejected_total[5m])) > 0
            and on (job) sum by (job) (rate(shiftwatch_readings_total[5m])) == 0
        for: 10m
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: Input is being left out.
          description: >-
            {{ printf "%.3g" $value }} messages or readings a second are not charted, for the reason
            {{ $labels.reason }}. `shiftwatch check CONFIG --sample 20` shows how live messages are read.
          runbook_url: docs/alerts.md#shiftwatchrejectinginput

      - alert: ShiftwatchStreamsRefused
        # One reading is enough, even one from before the first scrape, since a slow stream may send no more.
        expr: |
          count by (job) (
            increase(shiftwatch_rejected_total{reason="too_many_streams"}[1h]) > 0
            or
            shiftwatch_rejected_total{reason="too_many_streams"} > 0
              unless shiftwatch_rejected_total{reason="too_many_streams"} offset 1h
          )
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: New streams are being turned away.
          description: >-
            In the last hour a worker had no room for a new stream, which is therefore not watched.
            The live page names one. Give the workers more memory, or narrow the monitors' streams.
          runbook_url: docs/alerts.md#shiftwatchstreamsrefused

      - alert: ShiftwatchCheckpointsFailing
        # An idle worker has nothing to write, so the age counts only if messages were read since.
        expr: |
          max by (job) (
            time() - shiftwatch_last_checkpoint_timestamp_seconds > 120
            and shiftwatch_messages_total offset 1m > shiftwatch_messages_total offset 2m
          )
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: A worker reads messages but does not save its state.
          description: >-
            A worker has written no checkpoint for {{ humanizeDuration $value }}, and a restart will have to
            read all of that time again. Check that the state changelog topic can be written.
          runbook_url: docs/alerts.md#shiftwatchcheckpointsfailing

      - alert: ShiftwatchSendsFailing
        expr: sum by (job) (increase(shiftwatch_send_failures_total[3m])) > 0
        for: 5m
        keep_firing_for: 5m
        labels:
          severity: critical
        annotations:
          summary: Writes to Kafka keep failing.
          description: >-
            {{ printf "%.0f" $value }} writes to Kafka failed in the last 3 minutes. Signals wait until one
            succeeds. The worker's log names the topic and the error.
          runbook_url: docs/alerts.md#shiftwatchsendsfailing

      - alert: ShiftwatchDataLost
        # A loss is most often found at start-up, before any scrape has seen the counter at 0.
        expr: |
          count by (job, kind) (
            increase(shiftwatch_losses_total[1h]) > 0
            or
            shiftwatch_losses_total > 0 and ignoring (kind) time() - shiftwatch_process_start_time_seconds < 3600
          )
        keep_firing_for: 5m
        labels:
          severity: warning
        annotations:
          summary: State or input was found to be gone.
          description: >-
            In the last hour
            {{- if eq $labels.kind "state_missing" }} a partition's state was missing, so its streams are learning again
            {{- else if eq $labels.kind "baseline_expired" }} a stream that had long been silent lost its baseline
            {{- else if eq $labels.kind "offset_expired" }} Kafka deleted messages before they were read
            {{- else }} a source topic was deleted and made again{{ end }}.
            Changes in that time may have been missed. The worker's log names the partition.
          runbook_url: docs/alerts.md#shiftwatchdatalost
