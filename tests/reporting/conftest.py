import shutil

import pytest

from tests.workplace import Workplace

NO_PHASE2 = "algorithm.phase2=none"
SWEEPS = {
    "power": "algorithm=gpi,rzf,zf,mrt system.power_dbm=10,30",
    "modes": "algorithm=gpi,rzf csi=perfect,partial",
    "threats": f"threat=paper,cancelling algorithm=direct threat.assumed=null,paper {NO_PHASE2}",
    "pilots": "algorithm=rzf csi=estimated csi.pilot_power_dbm=0 csi.pilots=4,16,40 "
    "system.blocklength=50,400",
    "noise": "algorithm=rzf,secure_rzf threat=cancelling algorithm.noise_share=0,0.5",
    "fair": f"objective=max_min algorithm=rzf,direct {NO_PHASE2}",
    "floor": "algorithm=rzf,zf_eve algorithm.phase2=paper system.users=2,5 "
    "system.eavesdroppers=${system.users}",
    "alpha": "algorithm=gpi algorithm.alpha=1,10",
    "fronts": "algorithm=rzf,mrt search=pareto search.trials=4 search.gap=false",
}


@pytest.fixture(scope="session")
def _swept(tmp_path_factory, empty_store):
    place, done = Workplace(tmp_path_factory.mktemp("swept")), set()
    shutil.copytree(empty_store, place.folder / "mlruns")
    return place, done


@pytest.fixture
def swept(_swept, monkeypatch):
    """Gives a working folder whose store has the sweeps named. Each is run once for all tests."""
    place, done = _swept
    monkeypatch.chdir(place.folder)

    def having(*labels):
        for label in set(labels) - done:
            place.ok("run", "-m", "draws=24", f"label={label}", *SWEEPS[label].split())
            done.add(label)
        return place

    return having
