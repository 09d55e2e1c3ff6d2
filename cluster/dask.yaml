# Dask's settings for batch jobs. The image has this file in /etc/dask.
# Elsewhere, copy it to ~/.config/dask or name it in DASK_CONFIG.
cedist:
  # How long a cluster may have no worker before the job fails.
  worker-timeout: 10m

distributed:
  comm:
    timeouts:
      connect: 60s
  nanny:
    pre-spawn-environ:
      # Dask's own value hands freed memory back at once, which doubles the time of a pass.
      MALLOC_TRIM_THRESHOLD_: null
  scheduler:
    # Pre-empted workers count as deaths of the tasks that they were running.
    allowed-failures: 5
    # A worker that is silent for this long is dropped, and its tasks run elsewhere.
    worker-ttl: 5 minutes
  worker:
    profile:
      enabled: false
  admin:
    tick:
      interval: 500ms
      # Reading a large file holds up a worker's event loop, which is no fault.
      limit: 60s
