# Prometheus alert rules for rackline. They expect its scrape job to be named "rackline".
groups:
  - name: rackline
    rules:
      - alert: RacklineUnreachable
        expr: up{job="rackline"} == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "rackline on {{ $labels.instance }} does not answer"

      # Not `rackline_port_up == 0`: an idle on-demand port and a released one are closed on purpose.
      - alert: RacklinePortDown
        expr: rackline_port_down == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The device of {{ $labels.port }} on {{ $labels.instance }} cannot be opened"

      - alert: RacklinePortFlapping
        expr: increase(rackline_port_device_losses_total[15m]) > 3
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.instance }} keeps losing its device"

      # A reboot of the device causes a few errors, so only a steady rate counts.
      - alert: RacklineLineErrors
        expr: rate(rackline_port_line_errors_total[5m]) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.port }} on {{ $labels.instance }} has {{ $labels.kind }} errors"

      - alert: RacklineLogFailing
        expr: rackline_port_log_failing == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The console log of {{ $labels.port }} on {{ $labels.instance }} cannot be written"

      - alert: RacklineListenerDown
        expr: rackline_listeners_down > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "A listener on {{ $labels.instance }} cannot take clients"

      - alert: RacklineConfigStale
        expr: rackline_config_stale == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and serves an earlier one"

      - alert: RacklineFailedLogins
        expr: increase(rackline_failed_logins_total[10m]) > 20
        labels:
          severity: warning
        annotations:
          summary: "Many logins fail on {{ $labels.instance }}"

      - alert: RacklineTriggerFailing
        expr: increase(rackline_trigger_failures_total[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The trigger {{ $labels.trigger }} fails on {{ $labels.port }} of {{ $labels.instance }}"
