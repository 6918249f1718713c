apiVersion: 1

providers:
  - name: kcenter
    type: file
    options:
      path: /var/lib/grafana/dashboards
