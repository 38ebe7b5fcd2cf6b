"""One seed of the chaos run, and the judgement of it."""
from chaos import sabotage
from chaos.schedule import MIN_MOVED_MIB, SWAP_MIB, plan
from chaos.world import World


def run_seed(seed, managed=True, short=False, harm=()):
    """In the guest. `harm` names deeds of chaos.sabotage, which are done before the last step."""
    world, steps = World(managed), plan(seed, short)
    world.do_sabotage = lambda deed: sabotage.DEEDS[deed](world)
    steps[-1:-1] = [[0, "sabotage", deed] for deed in harm]
    return world.run(steps)


def failures(outcome, killed_anyway=()):
    """`killed_anyway` are those who die in the same seed without tierd."""
    found = [f"data: {what}" for what in outcome["damaged"]]
    found += [f"killed: {name}" for name in outcome["killed"] if name not in killed_anyway]
    found += [f"server: {what}" for what in outcome["server_faults"]]
    if outcome["unfinished"]:
        return [*found, f"unfinished: {outcome['unfinished']}"]
    return found + [f"proves nothing: {what}" for what, so in {
        "tierd moved next to nothing": outcome["moved_mib"] < MIN_MOVED_MIB,
        "swap never filled": outcome["least_swap_mib"] > SWAP_MIB / 8,
        "the slow node never went away": not outcome["outages"],
        "status was never asked for": not outcome["status_waits"]}.items() if so]
