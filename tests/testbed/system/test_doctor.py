import json

from testbed.system import doctor, tools
from tests.support.service import flowkeel


def test_doctor_names_the_package_for_a_missing_program(monkeypatch):
    assert json.loads(flowkeel("doctor", "--json").stdout)["ok"]
    monkeypatch.setattr(tools, "find", lambda program: None if program == "mnexec" else program)
    assert [check.detail for check in doctor.examine() if not check.ok] == ["sudo apt-get install mininet"]


def test_doctor_names_each_oddity_that_applies_and_no_other(monkeypatch):
    files = {
        "/proc/sys/kernel/osrelease": "5.15.167.4-microsoft-standard-WSL2",
        "/sys/kernel/security/apparmor/profiles": "man_groff (enforce)\ntcpdump (enforce)\n",
        "/proc/sys/net/ipv4/neigh/default/gc_thresh3": "1024\n",
    }
    monkeypatch.setattr(doctor, "works_in_a_sandbox", lambda _: True)
    monkeypatch.setattr(doctor, "_text", lambda file: files.get(file, ""))
    monkeypatch.setattr(tools, "version_of", lambda _: "3.17.1" if files else "3.18")
    monkeypatch.setattr(doctor, "cores", lambda: 1 if files else 2)
    noted = {check.name: check.detail for check in doctor.notes() if check.note}
    assert list(noted) == ["iperf3's pacing", "one core", "WSL2's clock", "AppArmor", "neighbour table"]
    assert "fit 32 hosts" in noted["neighbour table"]
    files.clear()
    assert not any(check.note for check in doctor.notes())
