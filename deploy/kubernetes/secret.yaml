# Empty on purpose: no pod starts until you add KCENTER_HTTP__TOKEN, as docs/deployment.md shows.
# Each key becomes a variable, so KCENTER_HTTP__WRITE_TOKEN and KCENTER_KAFKA__PASSWORD go here too.
apiVersion: v1
kind: Secret
metadata:
  name: kcenter
  labels:
    app.kubernetes.io/name: kcenter
type: Opaque
