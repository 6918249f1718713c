from tests.faults.driver import drive
from tests.faults.fleet import Fleet


def test_every_kind_of_fault_once(tmp_path):
    drive(tmp_path, seed=0, faults=len(Fleet.FAULTS), points=200_000)
