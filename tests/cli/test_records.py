import csv
import json
import shutil

import pytest

from beamloop.controller import Daemon
from beamloop.model import InputError
from tests.support import make_config


@pytest.fixture
def reports(tmp_path):
    with Daemon(make_config(), record=tmp_path / "run.db") as daemon:
        return list(daemon.run(3))


def test_a_record_is_exported_drawn_and_replayed(invoke, reports, tmp_path):
    invoke("export", "run.db", "--out", "run.csv")
    with (tmp_path / "run.csv").open(encoding="utf-8-sig", newline="") as file:
        rates = [float(row["rate_far"]) for row in csv.DictReader(file)]
    assert rates == [report.rates[1] for report in reports]

    invoke("report", "run.db", "--out", "run.svg")
    assert "far" in (tmp_path / "run.svg").read_text("utf-8")

    lines = invoke("replay", "run.db", "--json").stdout.splitlines()
    assert [json.loads(line)["codes"] for line in lines] == [report.codes for report in reports]


def test_an_export_never_replaces_its_own_record(invoke, reports, tmp_path):
    shutil.move(tmp_path / "run.db", tmp_path / "run.csv")
    with pytest.raises(InputError, match="the record itself"):
        invoke("export", "run.csv", "--out", "run.csv")
