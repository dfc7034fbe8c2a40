import json

from testbed.system import tools
from tests.support.service import flowkeel


def test_doctor_names_the_package_for_a_missing_program(monkeypatch):
    from testbed.system import doctor

    assert json.loads(flowkeel("doctor", "--json").stdout)["ok"]
    monkeypatch.setattr(tools, "find", lambda program: None if program == "mnexec" else program)
    assert [check.detail for check in doctor.examine() if not check.ok] == ["sudo apt-get install mininet"]
