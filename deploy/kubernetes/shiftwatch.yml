# Set the image and the config, then:
#     kubectl create secret generic shiftwatch --from-literal=SHIFTWATCH_TOKEN=choose-one
#     kubectl apply -f deploy/kubernetes
apiVersion: v1
kind: ConfigMap
metadata:
  name: shiftwatch
  labels: {app.kubernetes.io/name: shiftwatch}
data:
  shiftwatch.toml: |
    [kafka]
    brokers = ["kafka:9092"]

    [web]
    host = "0.0.0.0"
    token_env = "SHIFTWATCH_TOKEN"
    # Alerts link to this. It suits `kubectl port-forward`; put your ingress's address here.
    public_url = "http://127.0.0.1:9464"

    [[source]]
    topic = "plant.sensors"
    stream = "{sensor}"
    value = "value"
    time = "ts"

    [budget]
    false_alarm_every = "30d"

    [[monitor]]
    name = "all"
---
# All state is in Kafka, so workers need no volume and no stable name.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwatch
  labels: {app.kubernetes.io/name: shiftwatch}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: shiftwatch}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shiftwatch}
    spec:
      # A worker writes its last checkpoints and leaves the group within 10 s of SIGTERM.
      terminationGracePeriodSeconds: 20
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: shiftwatch}
      containers:
        - name: worker
          image: shiftwatch:0.2.0
          args: [run, /etc/shiftwatch/shiftwatch.toml, --advertise, "http://$(POD_IP):9464"]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          # For the variables that password_env and token_env name.
          envFrom:
            - secretRef: {name: shiftwatch}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          # /healthz also fails while Kafka is away, which no restart cures, so this is patient.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 18
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            # This leaves about 400 MB for the streams' state, and the worker keeps to that.
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/shiftwatch, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: shiftwatch}
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
---
# Its name resolves to every worker, ready or not, so that Prometheus goes on scraping through a rebalance.
apiVersion: v1
kind: Service
metadata:
  name: shiftwatch
  labels: {app.kubernetes.io/name: shiftwatch}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: shiftwatch}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shiftwatch
  labels: {app.kubernetes.io/name: shiftwatch}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: shiftwatch}
