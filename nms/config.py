"""The NMS's settings, from a TOML file and the command line."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from flowkeel.client import check_url
from flowkeel.report import Dpid, SwitchPort
from flowkeel.settings import Listen, Rate, Settings, Version
from flowkeel.units import Address


class LinkCapacity(Settings):
    switch: Dpid
    port: SwitchPort
    capacity: Rate


class Config(Settings):
    version: Version = 1
    controller: Annotated[str, AfterValidator(check_url)] = "http://127.0.0.1:8080"
    listen: Listen = Address("127.0.0.1", 8081)
    openflow: Listen = Address("127.0.0.1", 6652)
    interval_s: Annotated[float, Field(ge=0.1, le=86400)] = 10.0
    capacity: Rate | None = None
    links: tuple[LinkCapacity, ...] = ()
    distortion_percent: Annotated[float, Field(ge=0, le=100)] = 0.0
    seed: int = 1
    token_file: Path | None = None
    controller_token_file: Path | None = None
