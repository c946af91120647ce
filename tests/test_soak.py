"""Short, seeded versions of `python -m benchmarks.soak`."""

import pytest

from benchmarks.soak.actors import DEADLY
from benchmarks.soak.nights import Soak
from tests.postgres import Cluster, server_programs

pytestmark = [pytest.mark.xdist_group("soak"), pytest.mark.long]


def test_nights_with_faults_and_kills(tmp_path):
    report = Soak(tmp_path, seed=2).run(nights=4, kills=3)
    assert report.faults_found == []
    assert report.counts["faults"] > 0
    assert sum(report.counts[mishap] for mishap in set(DEADLY)) > 0
    assert len(report.pulls) > 8


@pytest.mark.skipif(not server_programs(), reason="the PostgreSQL server is not installed")
def test_three_benches_and_two_workers_share_postgres_through_a_restart(tmp_path):
    with Cluster() as cluster:
        report = Soak(tmp_path, seed=2, cluster=cluster).run(nights=2, kills=1)
    assert report.faults_found == []
    assert report.counts["database crashes"] == 1
    assert len(report.pulls) > 16
