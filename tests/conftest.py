import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference(pytestconfig):
    """The folder of published cases and downloaded files, which the repository may not hold."""
    folder = os.environ.get("POPSTEP_REFERENCE_DATA")
    if not folder:
        pytest.skip("POPSTEP_REFERENCE_DATA is not set, so the reference cases and data are not available")
    return (pytestconfig.invocation_params.dir / folder).resolve()
