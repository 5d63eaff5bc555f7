"""Settings that must be in place before numba and Prefect are imported, here and in children."""

import os
import tempfile
from pathlib import Path

from hypothesis import settings

# Bounds checking is not part of numba's cache key, so the checked kernels get their own cache.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / "numba")

for name in [name for name in os.environ if name.startswith(("PREFECT_", "DASK_"))]:
    del os.environ[name]
_prefect_home = tempfile.TemporaryDirectory(prefix="phyloweave-tests-")
os.environ["PREFECT_HOME"] = _prefect_home.name
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
