"""One run, from inside its sandbox. The arguments are RUN_FOLDER STRATEGY DATAPATH GENERATOR [SOCKET].

It tells its starter how it is getting on in lines of JSON on stdout. SOCKET is the file descriptor on
which the dashboard is served to the outside.
"""

import contextlib
import csv
import json
import os
import sys
import time
from pathlib import Path

import psutil

from flowkeel.errors import FlowkeelError, RunError
from flowkeel.table import write_csv
from testbed.analysis import clock
from testbed.emulation import services
from testbed.emulation.capture import Captures
from testbed.emulation.iperf import NICENESS, SERVER_LEAD_S, IperfTraffic
from testbed.emulation.network import EmulatedNetwork
from testbed.emulation.traffic import OwnTraffic
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from testbed.system import machine, relay, sandbox
from testbed.system.processes import Processes
from testbed.system.wall_clock import WallClock

STEP_S = 0.01
CHECK_INTERVAL_S = 5
DRAIN_S = 1.0
UNPLACED_SHARE = 0.005
MANY_FLOWS_PER_S = 50


def _say(**news: object) -> None:
    print(json.dumps(news), flush=True)


def _set_up(
    experiment: Experiment, folder: Path, strategy: str, datapath: str, processes: Processes
) -> EmulatedNetwork:
    settings, layout = experiment.scenario, experiment.layout
    controller = settings.controller.model_dump() | {"idle_timeout_s": experiment.idle_timeout_s}
    nms = {"distortion_percent": settings.nms.distortion_percent, "seed": settings.seed, "read_only": True}
    services.start(processes, "controller", folder, services.controller_config(strategy) | controller)
    services.start(
        processes, "nms", folder, services.nms_config(layout, experiment.shapers, experiment.interval_s) | nms
    )
    network = EmulatedNetwork(layout, experiment.shapers, datapath, processes, experiment.impairments)
    if settings.bfd:
        network.start_bfd()
    network.pin_neighbours({(flow.src, flow.dst) for flow in experiment.flows})
    starting = sum(flow.start_s > 0 for flow in experiment.flows)
    if datapath == "user" and starting / experiment.duration_s > MANY_FLOWS_PER_S:
        network.stop_caching()
    services.wait_until_listening(processes)
    return network


def _check_services(experiment: Experiment) -> None:
    switches = len(experiment.layout.dpids)
    controller, nms = services.health(services.CONTROLLER_URL), services.health(services.NMS_URL)
    if controller.get("switches") != switches or nms.get("switches") != switches:
        raise RunError("the controller or the NMS has lost a switch, or does not answer")
    if nms["reports_failed"] or controller["reports"] != "fresh":
        raise RunError("the NMS's reports do not reach the controller; see logs/nms.log")
    packets = (
        (f.size_bytes or (f.end_s - f.start_s) * f.rate_bps / 8) / f.payload_bytes for f in experiment.flows
    )
    allowed = 100 + UNPLACED_SHARE * sum(packets)
    if (unplaced := services.unplaced_packets()) > allowed:
        raise RunError(
            f"{unplaced:,.0f} packets took the base paths, because their flows got none from the strategy"
        )


def _longest_wait_s(experiment: Experiment) -> float:
    """Roughly how long a packet can take beyond DRAIN_S: two full queues, and the longest delays."""
    queue_ms = max((shaper.queue_ms for shaper in experiment.shapers.values()), default=0.0)
    delays_ms = sorted(
        (each.delay_ms + each.jitter_ms for each in experiment.impairments.values()), reverse=True
    )
    return max(0.0, (2 * queue_ms + sum(delays_ms[:8])) / 1000 - DRAIN_S / 2)


def _play(
    experiment: Experiment,
    folder: Path,
    network: EmulatedNetwork,
    traffic: IperfTraffic | OwnTraffic,
    processes: Processes,
) -> dict[str, object]:
    """Run the traffic and the failures, and sample the controller and the machine each second."""
    controller = psutil.Process(processes.running["controller"].pid)
    watch = machine.Machine(processes.running["ovs-vswitchd"].pid)
    wall_clock, controller_ahead_s = WallClock(), services.controller_time()
    zero = time.monotonic() + SERVER_LEAD_S
    traffic.begin(zero)
    # What is under way at the end must arrive, or it would count as lost.
    second, drain_s = 0, DRAIN_S + _longest_wait_s(experiment)
    with (folder / "controller.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["second", "cpu_percent", "memory_bytes"])
        while (now_s := time.monotonic() - zero) < experiment.duration_s + drain_s or not traffic.is_done:
            wall_clock.look()
            processes.check()
            traffic.step(now_s)
            network.set_down(experiment.down_throughout(now_s, now_s))
            if now_s >= second:
                watch.sample(second - 1)
                cpu_percent = controller.cpu_percent()  # since the last call
                if second:
                    table.writerow([second - 1, cpu_percent, controller.memory_info().rss])
                if second % CHECK_INTERVAL_S == CHECK_INTERVAL_S - 1:
                    network.check_limits()
                _say(elapsed_s=second)
                second += 1
            watch.sleep(STEP_S)
    traffic.step(now_s)
    (folder / clock.FILE).write_text(wall_clock.to_csv(zero))
    write_csv(folder / "machine.csv", [sample._asdict() for sample in watch.samples])
    return {"started_at": zero + controller_ahead_s, "overload": machine.overload(watch.samples)}


def run(folder: Path, strategy: str, datapath: str, generator: str) -> dict[str, object]:
    """Do the run, and return its start time and any sign of overload. Raises if it is not valid."""
    experiment = Experiment(loading.load(str(folder / "scenario.toml")), "mininet")
    processes, flows = Processes(folder / "logs"), experiment.flows
    with contextlib.suppress(PermissionError):
        os.nice(-NICENESS)
    network = _set_up(experiment, folder, strategy, datapath, processes)
    captures = Captures(network, experiment.captures, folder, processes)
    traffic = (
        IperfTraffic(flows, network, experiment.scenario.tcp_congestion, processes.logs / "iperf3")
        if generator == "iperf3"
        else OwnTraffic(experiment, network, folder, processes)
    )
    services.connect(processes, network, {host for flow in flows for host in (flow.src, flow.dst)})
    news = _play(experiment, folder, network, traffic, processes)
    quiet_since = time.monotonic() - DRAIN_S / 2
    network.check_limits()
    _check_services(experiment)
    processes.check()
    captures.stop(quiet_since)
    return news


def main() -> None:
    """Run as process 1 of a sandbox, and say how the run ended in a last line of JSON."""
    folder, (strategy, datapath, generator, *dashboard) = Path(sys.argv[1]), sys.argv[2:]
    try:
        sandbox.enter(folder / ".sandbox")
        if dashboard:
            relay.start_inside({int(dashboard[0]): services.NMS_PORT})
        _say(**run(folder, strategy, datapath, generator))
    except (FlowkeelError, OSError, psutil.Error) as error:
        _say(error=str(error))
    os._exit(0)  # the kernel takes down the rest


if __name__ == "__main__":
    main()
