# Three replicas on your PostgreSQL. docs/deploy.md says what the Secret mdoc-server holds.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mdoc-server
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app: mdoc-server}
  template:
    metadata:
      labels: {app: mdoc-server}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: mdoc-server}
      containers:
        - name: server
          image: registry.example.com/mdoc-authority:0.1.0
          args: [serve, --config, /etc/mdoc-server/server.toml]
          env:
            - {name: MDOC__ISSUER__DRAIN_SECONDS, value: "10"}
            - {name: MDOC__DATABASE__URL_FILE, value: database.url}
            - {name: MDOC__REPOSITORY__FOLDER, value: /repository}
            - {name: MDOC__ADMIN__LISTEN, value: "0.0.0.0:8444"}
            - {name: MDOC__ADMIN__TLS__CERTIFICATE, value: admin-tls.pem}
            - {name: MDOC__ADMIN__TLS__KEY, value: admin-tls.key}
          ports:
            - {name: issuer, containerPort: 8443}
            - {name: repository, containerPort: 8080}
            - {name: admin, containerPort: 8444}
          startupProbe:
            httpGet: {path: /health/live, port: admin, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /health/live, port: admin, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /health/ready, port: admin, scheme: HTTPS}
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/mdoc-server, readOnly: true}
            - {name: repository, mountPath: /repository, readOnly: true}
            - {name: temporary, mountPath: /tmp}
      volumes:
        - name: settings
          secret: {secretName: mdoc-server, defaultMode: 288} # 0440
        - {name: repository, emptyDir: {}}
        - {name: temporary, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: mdoc-server
spec:
  type: LoadBalancer
  # Rate limits and consents go by the reader's own address.
  externalTrafficPolicy: Local
  selector: {app: mdoc-server}
  ports:
    - {name: issuer, port: 443, targetPort: issuer}
    - {name: repository, port: 80, targetPort: repository}
---
apiVersion: v1
kind: Service
metadata:
  name: mdoc-server-admin
spec:
  selector: {app: mdoc-server}
  ports:
    - {name: admin, port: 8444, targetPort: admin}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mdoc-server
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: mdoc-server}
