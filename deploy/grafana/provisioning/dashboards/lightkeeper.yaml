apiVersion: 1
providers:
  - name: lightkeeper
    type: file
    options:
      path: /etc/grafana/dashboards
