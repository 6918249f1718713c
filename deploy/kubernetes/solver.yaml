apiVersion: apps/v1
kind: Deployment
metadata:
  name: kcenter-solver
  labels:
    app.kubernetes.io/name: kcenter
    app.kubernetes.io/component: solver
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: kcenter
      app.kubernetes.io/component: solver
  template:
    metadata:
      labels:
        app.kubernetes.io/name: kcenter
        app.kubernetes.io/component: solver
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
        - name: solver
          image: kcenter
          args: [solver]
          ports:
            - {name: http, containerPort: 8080}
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
          # Not /readyz either: while Kafka is away, a solver can answer from its snapshots.
          readinessProbe:
            httpGet: {path: /servingz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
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
  name: kcenter-solver
  labels:
    app.kubernetes.io/name: kcenter
    app.kubernetes.io/component: solver
spec:
  selector:
    app.kubernetes.io/name: kcenter
    app.kubernetes.io/component: solver
  ports:
    - {name: http, port: 8080, targetPort: http}
