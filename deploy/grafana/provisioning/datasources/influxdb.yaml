apiVersion: 1
datasources:
  - name: lightkeeper
    uid: lightkeeper
    type: influxdb
    access: proxy
    isDefault: true
    url: http://influxdb:8086
    user: grafana
    jsonData:
      dbName: lightkeeper
    secureJsonData:
      password: $READER_PASSWORD
