# Five replicas on your PostgreSQL. docs/deploy.md says what the Secret mdoc-server holds.
#
# Kubernetes takes an unready pod out of every Service, so there are two sets of the same pod. Readers go to pods
# that are ready only while they can answer a retrieval. CRLs, status lists, wallets and the admin API go to pods
# that are ready whenever they listen, since those are needed most while something is broken.
apiVersion: v1
kind: List
items:
  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: mdoc-server
    spec:
      replicas: 3
      strategy: &strategy
        rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
      selector:
        matchLabels: &for-readers {app: mdoc-server}
      template:
        metadata:
          labels: *for-readers
        spec:
          automountServiceAccountToken: false
          terminationGracePeriodSeconds: 40
          securityContext: &pod-security
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            seccompProfile: {type: RuntimeDefault}
          topologySpreadConstraints:
            - maxSkew: 1
              topologyKey: kubernetes.io/hostname
              whenUnsatisfiable: ScheduleAnyway
              labelSelector: {matchLabels: *for-readers}
          containers:
            - name: server
              image: &image registry.example.com/mdoc-authority:0.2.0
              args: &args [serve, --config, /etc/mdoc-server/server.toml]
              env: &env
                - {name: MDOC__ISSUER__DRAIN_SECONDS, value: "10"}
                - {name: MDOC__DATABASE__URL_FILE, value: database.url}
                - {name: MDOC__REPOSITORY__FOLDER, value: /repository}
                - {name: MDOC__ADMIN__LISTEN, value: "0.0.0.0:8444"}
                - {name: MDOC__ADMIN__TLS__CERTIFICATE, value: admin-tls.pem}
                - {name: MDOC__ADMIN__TLS__KEY, value: admin-tls.key}
              ports: &ports
                - {name: issuer, containerPort: 8443}
                - {name: repository, containerPort: 8080}
                - {name: admin, containerPort: 8444}
                - {name: wallets, containerPort: 8445}
              startupProbe: &startup
                httpGet: &live {path: /health/live, port: admin, scheme: HTTPS}
                periodSeconds: 2
                failureThreshold: 150
              livenessProbe: &liveness
                httpGet: *live
                timeoutSeconds: 5
              readinessProbe:
                httpGet: {path: /health/ready, port: admin, scheme: HTTPS}
                periodSeconds: 3
                timeoutSeconds: 3
              resources: &resources
                requests: {cpu: "1", memory: 128Mi}
                limits: {memory: 512Mi}
              securityContext: &container-security
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts: &mounts
                - {name: settings, mountPath: /etc/mdoc-server, readOnly: true}
                - {name: repository, mountPath: /repository, readOnly: true}
                - {name: temporary, mountPath: /tmp}
          volumes: &volumes
            - name: settings
              secret: {secretName: mdoc-server, defaultMode: 288} # 0440
            - {name: repository, emptyDir: {}}
            - {name: temporary, emptyDir: {}}

  - apiVersion: apps/v1
    kind: Deployment
    metadata:
      name: mdoc-server-steady
    spec:
      replicas: 2
      strategy: *strategy
      selector:
        matchLabels: &steady {app: mdoc-server-steady}
      template:
        metadata:
          labels: *steady
        spec:
          automountServiceAccountToken: false
          terminationGracePeriodSeconds: 40
          securityContext: *pod-security
          topologySpreadConstraints:
            - maxSkew: 1
              topologyKey: kubernetes.io/hostname
              whenUnsatisfiable: ScheduleAnyway
              labelSelector: {matchLabels: *steady}
          containers:
            - name: server
              image: *image
              args: *args
              env: *env
              ports: *ports
              startupProbe: *startup
              livenessProbe: *liveness
              readinessProbe:
                httpGet: *live
                periodSeconds: 3
                timeoutSeconds: 3
              resources: *resources
              securityContext: *container-security
              volumeMounts: *mounts
          volumes: *volumes

  - apiVersion: v1
    kind: Service
    metadata:
      name: mdoc-server
    spec:
      type: LoadBalancer
      # Rate limits and consents go by the reader's own address.
      externalTrafficPolicy: Local
      selector: *for-readers
      ports:
        - {name: issuer, port: 443, targetPort: issuer}

  # The second port is for OpenID4VCI. Take it out if server.toml has no [openid4vci].
  - apiVersion: v1
    kind: Service
    metadata:
      name: mdoc-server-public
    spec:
      type: LoadBalancer
      externalTrafficPolicy: Local
      selector: *steady
      ports:
        - {name: repository, port: 80, targetPort: repository}
        - {name: wallets, port: 443, targetPort: wallets}

  - apiVersion: v1
    kind: Service
    metadata:
      name: mdoc-server-admin
    spec:
      selector: *steady
      ports:
        - {name: admin, port: 8444, targetPort: admin}

  - apiVersion: policy/v1
    kind: PodDisruptionBudget
    metadata:
      name: mdoc-server
    spec:
      maxUnavailable: 1
      selector: {matchLabels: *for-readers}

  - apiVersion: policy/v1
    kind: PodDisruptionBudget
    metadata:
      name: mdoc-server-steady
    spec:
      maxUnavailable: 1
      selector: {matchLabels: *steady}
