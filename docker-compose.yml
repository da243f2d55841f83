# A scheduler, workers, a runner and JupyterLab on one machine; see docs/clusters.md.
#
#   STUDY=gaussian docker compose up --build --scale worker=4
#
# Inside its container a service listens on all addresses, which reach only Compose's own network.
# Whoever reaches the scheduler can run code, so its port is not published at all.

x-sweep: &sweep
  build:
    context: .
    dockerfile: cluster/Dockerfile
  user: "1000"
  init: true
  volumes:
    - results:/results
    - kernels:/home/sweep/.cache

services:
  scheduler:
    <<: *sweep
    command: dask scheduler --host 0.0.0.0 --port 8786 --dashboard-address 0.0.0.0:8787
    ports:
      - "127.0.0.1:8787:8787"

  worker:
    <<: *sweep
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0
    environment:
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
    restart: on-failure
    depends_on: [scheduler]

  runner:
    <<: *sweep
    command: ["sweep", "run", "${STUDY:-gaussian}", "--scheduler", "tcp://scheduler:8786"]
    depends_on: [scheduler, worker]

  jupyter:
    <<: *sweep
    command: jupyter lab --ip 0.0.0.0 --port 8888 --no-browser
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    ports:
      - "127.0.0.1:8888:8888"
    depends_on: [scheduler]

volumes:
  results:
  kernels:
