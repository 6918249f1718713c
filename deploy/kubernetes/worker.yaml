apiVersion: apps/v1
kind: Deployment
metadata:
  name: kcenter-worker
  labels:
    app.kubernetes.io/name: kcenter
    app.kubernetes.io/component: worker
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: kcenter
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kcenter
        app.kubernetes.io/component: worker
    spec:
      automountServiceAccountToken: false
      # Or each Service would add variables that begin KCENTER_, as settings do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        # Numba reads only a cache that it can also write.
        - name: kernels
          image: kcenter
          command: [cp, -R, /var/cache/kcenter/., /kernels]
          volumeMounts:
            - {name: kernels, mountPath: /kernels}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: worker
          image: kcenter
          args: [worker]
          ports:
            - {name: http, containerPort: 8081}
          envFrom:
            - secretRef: {name: kcenter}
          env:
            # Named, so that a pod waits for the token and says which key is missing.
            - name: KCENTER_HTTP__TOKEN
              valueFrom:
                secretKeyRef: {name: kcenter, key: KCENTER_HTTP__TOKEN}
          volumeMounts:
            - {name: config, mountPath: /etc/kcenter, readOnly: true}
            - {name: kernels, mountPath: /var/cache/kcenter}
            - {name: tmp, mountPath: /tmp}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          # Not /readyz: a restart does not bring Kafka back.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 768Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      volumes:
        - name: config
          configMap: {name: kcenter}
        - name: kernels
          emptyDir: {}
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: kcenter-worker
  labels:
    app.kubernetes.io/name: kcenter
    app.kubernetes.io/component: worker
spec:
  # Its name resolves to every worker, so Prometheus finds them, also during a rebalance.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: kcenter
    app.kubernetes.io/component: worker
  ports:
    - {name: http, port: 8081, targetPort: http}
