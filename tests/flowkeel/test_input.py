import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowkeel import InputError, __version__, format_rate, parse_rate
from flowkeel.settings import MAX_BYTES, read_toml
from flowkeel.text import write_atomically
from flowkeel.units import parse_address
from tests.support.service import flowkeel


@pytest.mark.parametrize(
    "text", ["1M", "1 Mbit/s", "1Mbps", "1000k", "1000K", " 1mbit ", "0,001G", "1e6", 1e6, 10**6]
)
def test_rates(text):
    assert parse_rate(text) == 1e6


@pytest.mark.parametrize(
    "text", ["", "fast", "-1M", 0, True, None, "1 MB/s", "1MBps", "1,000k", "1e999", float("nan")]
)
def test_what_is_no_rate(text):
    with pytest.raises(InputError):
        parse_rate(text)


@given(st.floats(1, 9e14))
def test_a_written_rate_reads_back(bps):
    assert parse_rate(format_rate(bps)) == pytest.approx(bps, rel=1e-3)


def test_addresses():
    assert [str(parse_address(text)) for text in ("6653", "[::1]:80", "lab:1")] == [
        "127.0.0.1:6653",
        "[::1]:80",
        "lab:1",
    ]
    with pytest.raises(InputError):
        parse_address("127.0.0.1:65536")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_toml_as_people_save_it(tmp_path, encoding, newline):
    (tmp_path / "a.toml").write_bytes(f'name = "Würzburg"{newline}seed = 2{newline}'.encode(encoding))
    assert read_toml(tmp_path / "a.toml") == {"name": "Würzburg", "seed": 2}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"a = ", "not valid TOML"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not text"),
        (b"#" * (MAX_BYTES + 1), "larger than"),
        (b"a = " + b"[" * 100_000, "nested"),
        (b"a = " + b"[" * 20 + b"]" * 20, "nested"),
        (b"a." * 400_000 + b"a = 1", "nested"),
        (b"a = {" + b"a." * 400_000 + b"a = 1}", "nested"),
    ],
    ids=range(7),
)
def test_toml_that_is_refused(tmp_path, data, words):
    (tmp_path / "a.toml").write_bytes(data)
    with pytest.raises(InputError, match=f"a.toml: .*{words}"):
        read_toml(tmp_path / "a.toml")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_atomically(tmp_path / "a", "old")
    with pytest.raises(UnicodeError):
        write_atomically(tmp_path / "a", "new \ud800")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_help_imports_no_part():
    script = (
        "import sys, flowkeel.cli; flowkeel.cli.main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-P", "-c", script], text=True)
    assert "demo" in output
    assert not {"os_ken", "matplotlib", "numpy", "pydantic", "testbed.cli"} & set(output.split())
    assert flowkeel("--version").stdout == f"flowkeel {__version__}\n"
