"""The Slurm script, under a stand-in for srun that starts each task as a local process."""

import json
import shutil
from importlib import resources

import pytest
import yaml

from tests.cluster.support import ROOT, free_port, write_job

SRUN = """#!/bin/bash
while [[ $1 == --* ]]; do shift; done
for ((task = 0; task < SLURM_NTASKS; task++)); do
    SLURM_PROCID=$task "$@" &
    tasks+=($!)
done
code=0
for task in "${tasks[@]}"; do wait "$task" || code=$?; done
exit $code
"""


@pytest.mark.skipif(not shutil.which("openssl"), reason="the script needs openssl")
def test_the_script_runs_a_job_over_tls(processes, tmp_path, steps, income):
    (tmp_path / "srun").write_text(SRUN)
    (tmp_path / "srun").chmod(0o755)
    write_job(tmp_path / "my job.toml", **steps)
    slurm = {
        "SLURM_NTASKS": "2",
        "SLURM_JOB_ID": "1",
        "SLURMD_NODENAME": "127.0.0.1",
        "CEDIST_PORT": str(free_port()),
        "DASK_CONFIG": str(ROOT / "cluster" / "dask.yaml"),
    }
    line = 'PATH=$PWD:$PATH exec bash "$0" "my job.toml"'
    script = processes.start("bash", "-c", line, ROOT / "cluster" / "slurm.sh", env=slurm)
    assert "Working for tls://127.0.0.1" in processes.ends_with(script, 0)
    assert json.loads((tmp_path / "income.json").read_text()) == income
    assert not list(tmp_path.glob(".cedist-keys-*"))


def test_dask_knows_every_setting_of_the_configuration():
    def keys(settings, above=""):
        for key, value in settings.items():
            yield from keys(value, f"{above}{key}.") if isinstance(value, dict) else [above + key]

    ours = yaml.safe_load((ROOT / "cluster" / "dask.yaml").read_text())
    defaults = yaml.safe_load((resources.files("distributed") / "distributed.yaml").read_text())
    known = set(keys(defaults)) | {"cedist.worker-timeout"}
    assert set(keys(ours)) <= known
