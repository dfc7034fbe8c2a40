import functools
import os
import signal
import subprocess

import pytest
from hypothesis import HealthCheck, settings

from testbed.system import doctor
from testbed.system.sandbox import Sandbox

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SANDBOX_TIMEOUT_S = 180

# A shell's background job starts with Ctrl-C ignored, and would pass that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


def inside_sandbox():
    return os.getpid() == 1 and "OVS_RUNDIR" in os.environ


@functools.cache
def missing_for_mininet():
    return "; ".join(f"{check.name}: {check.detail}" for check in doctor.examine() if not check.ok)


def pytest_runtest_setup(item):
    needs_mininet = item.get_closest_marker("mininet") or item.get_closest_marker("sandboxed")
    if needs_mininet and not inside_sandbox() and missing_for_mininet():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing_for_mininet())


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run a `sandboxed` test in a second pytest, which is process 1 of a sandbox."""
    if not pyfuncitem.get_closest_marker("sandboxed") or inside_sandbox():
        return None
    root, folder = pyfuncitem.config.rootpath, pyfuncitem.funcargs["tmp_path"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(root))
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        box = Sandbox("tests.support.inside", [folder, pyfuncitem.nodeid], cwd=root, text=True, **pipes)
    try:
        output, _ = box.process.communicate(timeout=SANDBOX_TIMEOUT_S)
    finally:
        box.close()
    if box.process.returncode:
        pytest.fail(output, pytrace=False)
    return True


@pytest.fixture(autouse=True)
def _private_state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("FLOWKEEL_TOKEN", raising=False)
