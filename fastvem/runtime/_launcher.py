"""What an MPI launcher tells a process through its environment, without loading MPI."""

import os


def _first_number(names: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), default)


def launched_ranks() -> int:
    return _first_number(("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"), 1)


def launched_rank() -> int:
    if launched_ranks() == 1:
        return 0
    return _first_number(("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID"), 0)
