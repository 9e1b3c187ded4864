apiVersion: 1

providers:
  - name: twoloop
    type: file
    folder: twoloop
    folderUid: twoloop
    options:
      path: /etc/grafana/dashboards
