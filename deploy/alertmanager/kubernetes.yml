apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: alertmanager
  labels: {app.kubernetes.io/name: alertmanager}
spec:
  serviceName: alertmanager
  selector:
    matchLabels: {app.kubernetes.io/name: alertmanager}
  template:
    metadata:
      labels: {app.kubernetes.io/name: alertmanager}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65534
        fsGroup: 65534
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: alertmanager
          image: prom/alertmanager:v0.28.1
          args:
            - --config.file=/etc/alertmanager/alertmanager.yml
            - --storage.path=/alertmanager
            # Alerts that are not incidents link here, so give an address that people can open.
            - --web.external-url=http://127.0.0.1:9093
          ports:
            - {name: http, containerPort: 9093}
          readinessProbe:
            httpGet: {path: /-/ready, port: http}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/alertmanager, readOnly: true}
            - {name: data, mountPath: /alertmanager}
      volumes:
        - name: config
          secret: {secretName: alertmanager}
  # It remembers here what it has sent, so that a restart pages nobody again.
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: alertmanager
  labels: {app.kubernetes.io/name: alertmanager}
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: alertmanager}
  ports:
    - {name: http, port: 9093, targetPort: http}
