"""Mininet's prompt in a sandbox, with the controller and the NMS running."""

import os
import signal
import sys
import tempfile
from itertools import combinations
from pathlib import Path

import click

from flowkeel.cli import warn
from flowkeel.errors import FlowkeelError, naming
from flowkeel.settings import Settings, validate
from testbed.emulation import cables, services
from testbed.emulation.network import EmulatedNetwork
from testbed.setup import loading
from testbed.setup.experiment import Experiment
from testbed.setup.layout import Layout
from testbed.setup.limits import plan_limits
from testbed.setup.scenario import Limit, NmsSettings
from testbed.setup.strategies import resolve_strategies
from testbed.setup.wiring import MIN_LIMIT_BPS, Wiring
from testbed.system import doctor, relay, sandbox
from testbed.system.processes import Processes

MANY_HOSTS, MAX_PINNED_HOSTS = 20, 500
"""Between these, hosts get static ARP entries. 23 that all talk half fill Linux's neighbour table."""


class _Setup(Settings):
    """What the sandbox is told."""

    topology: str | Wiring
    strategy: str
    limits: list[Limit]
    interval_s: float
    datapath: str
    bfd: bool
    folder: Path
    relays: dict[int, int]


def _wiring_and_limits(name: str) -> tuple[str | Wiring, list[Limit]]:
    """Of a topology, or of a scenario as Mininet would run it."""
    if not (name.lower().endswith(".toml") or (loading.BUILT_IN / f"{name.lower()}.toml").is_file()):
        return loading.resolve(name)
    scenario, scale = loading.load(name), 1.0
    if scenario.matrix:
        with naming(name):
            scale = Experiment(scenario, "mininet").rate_scale
        warn([f"as in a run of this scenario, every capacity is scaled by {scale:g}"] * (scale != 1))
    scaled = (
        each.model_copy(update={"rate": each.rate and max(each.rate * scale, MIN_LIMIT_BPS)})
        for each in scenario.limits
    )
    return scenario.topology, list(scaled)


def open_lab(
    topology: str, strategy: str, capacity: str | None, interval_s: float, datapath: str, bfd: bool = False
) -> int:
    """Returns the exit code, once the user has left the prompt."""
    wiring, limits = _wiring_and_limits(topology)
    with naming(topology):
        layout = Layout(wiring)
    ((name, spec),) = resolve_strategies([strategy]).items()
    if capacity:
        limits.append(validate(Limit, {"links": "trunks", "rate": capacity}, "--capacity"))
    validate(NmsSettings, {"interval_s": interval_s}, "--interval")
    with naming(topology):
        impaired = plan_limits(layout, limits).impairments
    doctor.require()
    if impaired:
        cables.require_means()
    with (
        tempfile.TemporaryDirectory(prefix="flowkeel-lab-") as folder,
        relay.open_outside(services.CONTROLLER_PORT) as controller,
        relay.open_outside(services.NMS_PORT) as nms,
    ):
        relays = {controller.fileno(): services.CONTROLLER_PORT, nms.fileno(): services.NMS_PORT}
        setup = _Setup(
            topology=wiring,
            strategy=spec,
            limits=limits,
            interval_s=interval_s,
            datapath=datapath,
            bfd=bfd,
            folder=Path(folder),
            relays=relays,
        )
        click.echo(
            f"Starting {len(layout.dpids)} switches, {len(layout.addresses)} hosts and strategy {name}.\n"
            f"  Controller: http://127.0.0.1:{controller.getsockname()[1]}/api/v1/topology\n"
            f"  Dashboard:  http://127.0.0.1:{nms.getsockname()[1]}/\n"
            f"  Logs:       {folder} (deleted on exit)",
            err=True,
        )
        warn(wiring.warnings if isinstance(wiring, Wiring) else ())
        if isinstance(wiring, Wiring) and wiring.labels:
            labels = "; ".join(f"{switch} {label}" for switch, label in wiring.labels.items())
            click.echo(f"Host hN is on switch sN: {labels}", err=True)
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C belongs to the prompt
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda caught, _: sys.exit(128 + caught))
        (file := Path(folder) / "lab.json").write_text(setup.model_dump_json(), encoding="utf-8")
        box = sandbox.Sandbox(__name__, [file], fds=list(relays))
        try:
            return box.process.wait()
        finally:
            box.close()


def _inside(setup: _Setup) -> None:
    from mininet.cli import CLI
    from mininet.log import setLogLevel

    (setup.folder / ".sandbox").mkdir()
    sandbox.enter(setup.folder / ".sandbox")
    relay.start_inside(setup.relays)
    layout, processes = Layout(setup.topology), Processes(setup.folder)
    shapers, impairments = plan_limits(layout, setup.limits)
    services.start(processes, "controller", setup.folder, services.controller_config(setup.strategy))
    services.start(processes, "nms", setup.folder, services.nms_config(layout, shapers, setup.interval_s))
    network = EmulatedNetwork(layout, shapers, setup.datapath, processes, impairments)
    if setup.bfd:
        network.start_bfd()
    pinned = layout.addresses if MANY_HOSTS <= len(layout.addresses) <= MAX_PINNED_HOSTS else {}
    subnets = {host: layout.interfaces[host] for host in pinned}
    network.pin_neighbours(
        (a, b) for a, b in combinations(pinned, 2) if subnets[a].network == subnets[b].network
    )
    services.wait_until_listening(processes)
    services.connect(processes, network, pinned)
    setLogLevel("output")
    CLI(network.mininet)
    processes.check()


def main() -> None:
    """Run the lab as process 1 of its sandbox. The one argument is the file with its set-up."""
    code = 0
    try:
        _inside(_Setup.model_validate_json(Path(sys.argv[1]).read_bytes()))
    except FlowkeelError as error:
        click.echo(f"Error: {error}", err=True)
        code = error.exit_code
    except KeyboardInterrupt:
        code = 130
    sys.stdout.flush()
    os._exit(code)  # the kernel takes down the rest


if __name__ == "__main__":
    main()
