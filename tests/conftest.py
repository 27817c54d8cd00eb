import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["FASTVEM_QUIET"] = "1"  # any test may be the first to compile
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_meshes():
    if not os.environ.get("FASTVEM_PUBLIC_MESHES"):
        pytest.skip("FASTVEM_PUBLIC_MESHES does not name a folder of published meshes")
    return Path(os.environ["FASTVEM_PUBLIC_MESHES"])
