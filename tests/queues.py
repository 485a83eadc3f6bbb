"""Batch queues to test on: a mock of Slurm and PBS in a few lines of shell, and a real Slurm in namespaces."""

import os
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

# A job is a session of its own, which outlives whoever submits it. It is queued while the file `hold` exists.
_SUBMIT = """
case "$*" in *--partition=absent*) echo "invalid partition specified: absent" >&2; exit 1;; esac
for script; do :; done
id=1000
until mkdir "$QUEUE/$id" 2>/dev/null; do id=$((id + 1)); done
echo "$*" >"$QUEUE/$id/flags"
{variable}=$id{suffix} setsid sh -c '
    echo $$ >"$0/pid"
    while [ -e "$QUEUE/hold" ]; do sleep 0.05; done
    sh "$1" >"$0/printed" 2>&1; echo $? >"$0/ending"; mv "$0/ending" "$0/status"
' "$QUEUE/$id" "$script" </dev/null >/dev/null 2>&1 &
case "$*" in *--wait*) echo "Submitted batch job $id";; *) echo $id{suffix}; exit;; esac
until [ -e "$QUEUE/$id/status" ]; do sleep 0.05; done
exit "$(cat "$QUEUE/$id/status")"
"""
_LIST = """
[ -e "$QUEUE/down" ] && {{ echo "cannot reach the controller" >&2; exit 1; }}
[ -e "$QUEUE/hold" ] && state={queued} || state=R
for job in "$QUEUE"/[0-9]*; do
    [ -d "$job" ] && [ ! -e "$job/status" ] && printf '{line}' "${{job##*/}}" $state
done
exit 0
"""
_PBS_JOB = (
    r"Job Id: %s.server\n    Job_Name = uqflow\n    Job_Owner = me@login\n    job_state = %s\n    queue = batch\n"
    r"    Variable_List = PBS_O_WORKDIR=/,PBS_O_HOST=login\n"
)
_CANCEL = 'kill -s KILL -- "-$(cat "$QUEUE/${1%%.*}/pid")"; echo 1 >"$QUEUE/${1%%.*}/status"'
_COMMANDS = {
    "sbatch": _SUBMIT.format(variable="SLURM_JOB_ID", suffix=""),
    "qsub": _SUBMIT.format(variable="PBS_JOBID", suffix=".server"),
    "squeue": _LIST.format(queued="PD", line=r"%s|me|%s|uqflow|/\n"),
    "qstat": _LIST.format(queued="Q", line=_PBS_JOB),
    "scancel": _CANCEL,
    "qdel": _CANCEL,
}


class MockQueue:
    """Processes reach it through its `variables`."""

    def __init__(self, folder):
        self.folder = Path(folder).absolute()
        (self.folder / "bin").mkdir(parents=True)
        for name, text in _COMMANDS.items():
            (self.folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
            (self.folder / "bin" / name).chmod(0o755)
        self.variables = {"QUEUE": str(self.folder), "PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}"}
        self.hold, self.down = self.folder / "hold", self.folder / "down"

    @property
    def submitted(self):
        return sorted(job.parent.name for job in self.folder.glob("*/flags"))

    @property
    def listed(self):
        return [job for job in self.submitted if not (self.folder / job / "status").exists()]

    def flags(self, job):
        return (self.folder / job / "flags").read_text().split()

    def cancel(self, *jobs):
        for job in jobs:
            pid = self.folder / job / "pid"
            wait_for(lambda pid=pid: pid.exists() and pid.read_text())
            with suppress(ProcessLookupError):
                os.killpg(int(pid.read_text()), signal.SIGKILL)
            (self.folder / job / "status").write_text("1")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it has not happened"
        time.sleep(0.02)


# Slurm listens on every interface. So it gets a network with only the loopback, and ends with its first process.
_APART = ["unshare", "--net", "--uts", "--pid", "--fork", "--mount-proc", "--kill-child"]
_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost
AuthType=auth/none
CredType=cred/none
SlurmUser=root
ProctrackType=proctrack/pgid
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=localhost CPUs={cpus} RealMemory=64000
PartitionName=compute Nodes=localhost Default=YES
"""
_START = """
ip link set lo up && ip address add 10.0.0.1/32 dev lo && hostname localhost || exit
slurmctld -D >"$0/slurmctld.log" 2>&1 &
slurmd -D >"$0/slurmd.log" 2>&1 &
for attempt in $(seq 300); do sinfo --noheader --format=%t 2>/dev/null | grep -qx idle && break; sleep 0.1; done
"$@"
"""


def has_real_slurm():
    if os.geteuid() or not all(map(shutil.which, ["slurmctld", "slurmd", "sbatch", "unshare", "ip"])):
        return False
    return not subprocess.run([*_APART, "ip", "link", "set", "lo", "up"], capture_output=True).returncode


def beside_real_slurm(command, folder, cpus=4, **options):
    """Run a command on the one node of a Slurm that lasts as long as it does."""
    folder = Path(folder).absolute()
    (folder / "spool").mkdir(parents=True)
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder, cpus=cpus))
    variables = os.environ | {"SLURM_CONF": str(folder / "slurm.conf"), "DASK_JOBQUEUE__SLURM__INTERFACE": "lo"}
    return subprocess.run([*_APART, "sh", "-c", _START, folder, *command], env=variables, text=True, **options)
