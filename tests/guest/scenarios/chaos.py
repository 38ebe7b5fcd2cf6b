"""A short seed of `make bench ONLY=chaos`, and proof that its checks can fail."""
from chaos import sabotage
from chaos.schedule import MACHINE
from chaos.verdict import failures, run_seed
from harness import disk
from harness.guest import scenario


@scenario(disk=disk.image, **MACHINE)
def a_short_chaos_run_harms_nobody():
    """Without tierd nobody dies in this seed, so there is no second run."""
    outcome = run_seed(1, short=True)
    assert not failures(outcome), (failures(outcome), outcome)


@scenario(long=True, disk=disk.image, **MACHINE)
def the_chaos_run_notices_harm():
    found = failures(run_seed(1, short=True, harm=sabotage.DEEDS))
    print(*found, sep="\n")
    for expected in ("data: victim found its data changed", "killed: hog", "server: no status",
                     "server: the server died"):
        assert any(failure.startswith(expected) for failure in found), expected
