"""The batch systems, a module for each, by the names that a cluster file gives them."""

from sweep.execution.queues import Queue
from sweep.execution.systems.htcondor import HTCondor
from sweep.execution.systems.lsf import Lsf
from sweep.execution.systems.pbs import Pbs
from sweep.execution.systems.sge import GridEngine
from sweep.execution.systems.slurm import Slurm

QUEUES: dict[str, type[Queue]] = {
    "slurm": Slurm,
    "pbs": Pbs,
    "sge": GridEngine,
    "lsf": Lsf,
    "htcondor": HTCondor,
}
