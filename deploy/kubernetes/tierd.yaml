apiVersion: v1
kind: Namespace
metadata:
  name: tierd
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: tierd
  namespace: tierd
data:
  tierd.conf: |
    [kubernetes]
    enabled = on
    guaranteed = latency-sensitive
    burstable = standard
    besteffort = background
    # What pods may ask for by annotation.
    nri-socket = /run/nri/nri.sock
    allowed-classes = background
    allowed-limits = fast-max

    # A group of this image means nothing on the node, where anybody may have its number.
    [users]
    admin-group = none

    [metrics]
    listen = 0.0.0.0:9478
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: tierd
  namespace: tierd
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: tierd}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tierd}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9478"
    spec:
      hostPID: true
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
        kubernetes.io/arch: amd64
      containers:
        - name: tierd
          image: tierd:0.1.0
          # Pods are known by their cgroup paths, which only the host's namespace shows in full.
          command: [nsenter, --cgroup=/proc/1/ns/cgroup, tierd, --sys-root, /host/sys]
          ports:
            - {name: metrics, containerPort: 9478}
          securityContext:
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [SYS_PTRACE, SYS_NICE, SYS_ADMIN, PERFMON, DAC_OVERRIDE, IPC_LOCK]
            # The runtimes' default profiles keep a container away from other processes' memory.
            seccompProfile: {type: Unconfined}
            appArmorProfile: {type: Unconfined}
            seLinuxOptions: {type: spc_t}
          readinessProbe:
            exec: {command: [tierctl, health]}
            timeoutSeconds: 6
          livenessProbe:
            exec: {command: [tierctl, health]}
            timeoutSeconds: 6
            periodSeconds: 20
          resources:
            requests: {cpu: 100m, memory: 128Mi}
          volumeMounts:
            - {name: config, mountPath: /etc/tierd, readOnly: true}
            - {name: socket, mountPath: /run/tierd}
            - {name: state, mountPath: /var/lib/tierd}
            - {name: sys, mountPath: /host/sys}
            - {name: nri, mountPath: /run/nri, readOnly: true}
      volumes:
        - {name: config, configMap: {name: tierd}}
        - {name: socket, hostPath: {path: /run/tierd, type: DirectoryOrCreate}}
        - {name: state, hostPath: {path: /var/lib/tierd, type: DirectoryOrCreate}}
        - {name: sys, hostPath: {path: /sys, type: Directory}}
        - {name: nri, hostPath: {path: /run/nri, type: DirectoryOrCreate}}
