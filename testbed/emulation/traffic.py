"""Chooses what sends a run's flows, and drives Flowkeel's own sender from the run."""

import os
import pickle
from pathlib import Path

from flowkeel.cores import cores
from flowkeel.errors import InputError
from testbed.analysis.captures import COMPLETED_FILE
from testbed.emulation import iperf
from testbed.emulation.network import EmulatedNetwork
from testbed.emulation.sender import Orders
from testbed.setup.experiment import Experiment
from testbed.system import machine, tools
from testbed.system.processes import Processes


def check_generator(experiment: Experiment) -> None:
    """Refuse flows that iperf3 would be asked to send, and cannot."""
    asked = experiment.scenario.generator
    if asked == "iperf3" and any(f.size_bytes or f.shares for f in experiment.flows):
        raise InputError(
            "generator: iperf3 cannot send flows with sizes or a series of matrices; drop this key"
        )
    if asked == "iperf3" or (asked == "auto" and experiment.suits_iperf3):
        longest_s = max(flow.end_s - flow.start_s for flow in experiment.flows)
        if longest_s > iperf.LONGEST_S:
            raise InputError(
                f"duration_s: with the warm-up a flow lasts {longest_s:,.0f} s, and iperf3's limit is a day "
                f'({iperf.LONGEST_S:,} s); shorten it, or set generator = "flowkeel"'
            )


def choose_generator(experiment: Experiment) -> str:
    """`iperf3` for traffic like the thesis's, unless this machine's would swamp it, and else `flowkeel`."""
    if experiment.scenario.generator != "auto":
        return experiment.scenario.generator
    swamps = tools.iperf3_spins() or (cores() == 1 and len(experiment.flows) > machine.IPERF3S_ON_A_CORE)
    return "iperf3" if experiment.suits_iperf3 and not swamps else "flowkeel"


class OwnTraffic:
    """All the flows of a run, sent by one process. It has the same methods as IperfTraffic."""

    def __init__(
        self, experiment: Experiment, network: EmulatedNetwork, folder: Path, processes: Processes
    ) -> None:
        """Returns once the sender is ready."""
        self.is_done = False
        self._processes, self._duration_s = processes, experiment.duration_s
        orders = Orders(
            experiment.flows,
            experiment.steps_s,
            experiment.duration_s,
            network.pids,
            network.layout.addresses,
            experiment.scenario.tcp_congestion,
            folder / COMPLETED_FILE,
        )
        file = Path(os.environ["OVS_RUNDIR"]) / "orders"
        file.write_bytes(pickle.dumps(tuple(orders)))
        far_end, self._pipe = os.pipe()
        processes.start("sender", [*tools.PYTHON, "-m", Orders.__module__, file], far_end)
        os.close(far_end)
        processes.wait_for("the sender", lambda: "ready" in (processes.logs / "sender.log").read_text(), 300)
        self._sender = processes.running.pop("sender")  # unlike the others, it ends by itself

    def begin(self, zero: float) -> None:
        """Tell the sender when time 0 is, on the monotonic clock."""
        os.write(self._pipe, f"{zero!r}\n".encode())

    def step(self, now_s: float) -> None:
        """Call this often. Raises if the sender has died."""
        self.is_done = self._sender.poll() is not None
        if self.is_done and (self._sender.returncode or now_s < self._duration_s):
            self._processes.running["sender"] = self._sender
            self._processes.check()
