# A nightly tree on Kubernetes. One pod keeps the schedule, and asks the Dask operator for a cluster
# when there is something new. With the operator installed in the namespace dask-operator:
#
#   docker build -f deploy/Dockerfile --build-arg EXTRA=dask-kubernetes -t YOUR_IMAGE .
#   kubectl apply -f deploy/kubernetes.yaml     # with YOUR_IMAGE for phyloweave:latest
#   kubectl -n phyloweave create secret generic object-store \
#     --from-literal=AWS_ACCESS_KEY_ID=... --from-literal=AWS_SECRET_ACCESS_KEY=... \
#     --from-literal=AWS_REGION=...             # and AWS_ENDPOINT_URL, for a store other than AWS
#
# Dask has no password here. Its service is internal, and the network policy keeps other namespaces
# out, provided that the cluster's network enforces policies.
apiVersion: v1
kind: Namespace
metadata: {name: phyloweave}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: settings, namespace: phyloweave}
data:
  run.toml: |
    inputs = ["s3://lab/genes"]
    out = "s3://lab/tree"
    cluster = "dask_kubernetes.operator.KubeCluster"

    [cluster_options]
    name = "phyloweave"
    namespace = "phyloweave"
    image = "phyloweave:latest"
    n_workers = 16
    idle_timeout = 3600  # removes the cluster of a run that was killed
    resource_timeout = 600
    worker_command = ["dask", "worker", "--nthreads", "1", "--memory-limit", "4GiB"]
    resources = { requests = { cpu = "1", memory = "4Gi" }, limits = { memory = "4Gi" } }

    [[cluster_options.env]]
    name = "AWS_ACCESS_KEY_ID"
    valueFrom.secretKeyRef = { name = "object-store", key = "AWS_ACCESS_KEY_ID" }

    [[cluster_options.env]]
    name = "AWS_SECRET_ACCESS_KEY"
    valueFrom.secretKeyRef = { name = "object-store", key = "AWS_SECRET_ACCESS_KEY" }

    [[cluster_options.env]]
    name = "AWS_REGION"
    valueFrom.secretKeyRef = { name = "object-store", key = "AWS_REGION" }

    [[cluster_options.env]]
    name = "AWS_ENDPOINT_URL"
    valueFrom.secretKeyRef = { name = "object-store", key = "AWS_ENDPOINT_URL", optional = true }
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: phyloweave, namespace: phyloweave}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: phyloweave, namespace: phyloweave}
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters, daskworkergroups, daskworkergroups/scale, daskautoscalers]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [""]
    resources: [pods, pods/log, pods/status, services]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: phyloweave, namespace: phyloweave}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: phyloweave}
subjects:
  - {kind: ServiceAccount, name: phyloweave, namespace: phyloweave}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {name: private, namespace: phyloweave}
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: phyloweave, namespace: phyloweave}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: phyloweave}
  template:
    metadata:
      labels: {app: phyloweave}
    spec:
      serviceAccountName: phyloweave
      containers:
        - name: serve
          image: phyloweave:latest
          command: [phyloweave, serve, --config, /settings/run.toml, --cron, "0 2 * * *", --now]
          envFrom:
            - secretRef: {name: object-store}
          resources:
            requests: {cpu: "1", memory: 8Gi}
          volumeMounts:
            - {name: settings, mountPath: /settings}
      volumes:
        - name: settings
          configMap: {name: settings}
