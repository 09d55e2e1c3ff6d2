# The text of the job file. Give it with --set-file job=JOB.toml.
job: ""

# One image for all pods. Build it from cluster/Dockerfile; none is published.
image:
  repository: cedist
  tag: ""  # default: the chart's appVersion
  pullPolicy: IfNotPresent
  pullSecrets: []

# Give a volume claim, an S3 folder, or both.
storage:
  # An existing claim, mounted at /data in every pod. With workers it must be ReadWriteMany.
  claim: ""
  # Where the job file's relative paths start: /data, a folder below it, or s3://BUCKET/PREFIX.
  folder: /data
  s3:
    # An existing secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
    secret: ""
    endpoint: ""  # for a store other than Amazon's
    region: ""

# Worker pods beside the driver's. With 0, the driver does the work on its own threads.
workers: 2
# Threads in each worker. A whole number, whatever the CPU limit is.
threads: 2
# An existing scheduler, as tcp://HOST:8786 or tls://HOST:8786. No workers are started then.
scheduler: ""
# The port of the job's own scheduler.
port: 8786

# Of each pod.
resources:
  requests:
    cpu: 2
    memory: 4Gi
  limits:
    memory: 4Gi
# Of each pod's /tmp, where Dask spills.
temporarySize: 10Gi

# How often a failed pod is started again. A mistake in the input is never retried.
retries: 2
deadlineSeconds: 86400
# How long a finished Job and its logs are kept.
ttlSeconds: 86400
# How long the driver waits for a worker, and a worker for the scheduler.
waitSeconds: 600

# A Dask scheduler runs any code sent to it, so only this release's pods may reach it.
networkPolicy:
  enabled: true
tls:
  # An existing secret with ca.crt, tls.crt and tls.key. All Dask traffic then needs them.
  secret: ""

user: 10001
group: 10001
serviceAccountName: ""
podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}
