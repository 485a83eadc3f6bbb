"""An MPI program on two ranks, with Open MPI."""

import shutil
import subprocess
from pathlib import Path

import psutil
import pytest

import uqflow as uq

SOURCE = r"""
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **words) {
    int rank;
    double share, total;
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    share = atof(words[1]) * (rank + 1);
    MPI_Reduce(&share, &total, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (count > 2) {
        FILE *pids = fopen(words[2], "a");
        signal(SIGTERM, SIG_IGN);
        fprintf(pids, "%d\n", getpid());
        fclose(pids);
        sleep(100);
    }
    if (rank == 0) printf("total = %.17g\n", total);
    return MPI_Finalize();
}
"""
# mpirun listens on every interface whatever it is told, so it gets a network of its own, with only the loopback.
OFFLINE = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none -n 2 "
    "--mca plm isolated --mca pml ob1 --mca btl self,vader"
)


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    if not all(map(shutil.which, ["mpirun", "mpicc", "ompi_info", "unshare", "ip"])):
        pytest.skip("needs Open MPI with its compiler, and iproute2")
    if subprocess.run([*OFFLINE, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a network namespace")
    program = tmp_path_factory.mktemp("mpi") / "total"
    subprocess.run(["mpicc", "-x", "c", "-", "-o", program], input=SOURCE, text=True, check=True)
    folders = [
        word for name in ("orte_tmpdir_base", "btl_vader_backing_directory") for word in ("--mca", name, program.parent)
    ]
    return [*OFFLINE, *MPIRUN.split(), *folders, program, "{{load}}"]


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_both_ranks_contribute(launch, inputs):
    models = uq.Command(launch, 1, labels=["total"]), uq.Model(lambda x: 3 * x[0], 1)
    external, native = (uq.MC(uq.Hierarchy([model], inputs)).run(samples=2, seed=1) for model in models)
    assert external.value == pytest.approx(native.value, rel=1e-14)


def test_a_timeout_leaves_no_rank_behind(launch, command):
    pids = Path("pids").absolute()
    for timeout in (1.5, 20):  # the ranks must have started, also on a busy machine
        pids.unlink(missing_ok=True)
        with pytest.raises(TimeoutError):
            command([*launch, pids], timeout=timeout)([1, 2])
        if len(ranks := pids.read_text().split() if pids.exists() else []) == 2:
            break
    assert len(ranks) == 2
    living = [one.pid for one in psutil.process_iter(["status"]) if one.info["status"] != psutil.STATUS_ZOMBIE]
    assert {*map(int, ranks)}.isdisjoint(living)
