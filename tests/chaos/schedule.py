"""What happens in a chaos run: a pure function of the seed, the same with tierd and without.

A step is (seconds, deed, argument...), and chaos.world does it. Steps keep their order however
late they run, so the sizes here bound what is alive at once. They are chosen so that all fits
without tierd, and the fast node overflows if the glutton is promoted with no care for others.
"""
import itertools
import random

MACHINE = {"cpus": 1, "fast_mb": 384, "slow_mb": 512, "slow": "kmem", "online": "online_movable"}
SWAP_MIB, GLUTTON_MIB, BOUND_MIB = 24, 160, 72
TENANTS = "heap", "memfd", "mapped", "cache", "threads"
SELECTORS = "pid", "children", "comm", "cgroup", "unit"
CLASSES = "latency-sensitive", "standard", "background"
LIMITS = [], ["fast-min=4M"], ["fast-max=2M"], ["fast-min=1M", "fast-max=4M"], ["fast-max=0"]
MIN_MOVED_MIB = 4  # by tierd, for a run to prove anything
MAX_MIB = 12  # of a small tenant, with each child counted as a copy


class Planner:
    def __init__(self, seed):
        self.chance, self.now, self.steps = random.Random(seed), 0, []
        self.numbers = itertools.count(1)
        self.kinds, self.mib, self.copies, self.frozen, self.users = {}, {}, {}, set(), set()
        self.has_slow_node = self.has_server = True
        self.selectors, self.classes, self.limits = map(self.deck, (SELECTORS, CLASSES, LIMITS))
        self.deeds = self.deck([self.fork, self.execute, self.change_user, self.freeze_cgroup,
                                self.stop, self.grow, self.replace, self.reassign, self.use_stores])

    def deck(self, cards):
        """Endless, and shuffled so that each comes once before any comes again."""
        while True:
            yield from self.chance.sample(cards, len(cards))

    def add(self, *step):
        self.steps.append([round(self.now, 2), *step])

    def assign(self, name, class_name=None, limits=None):
        self.add("assign", name, next(self.selectors), class_name or next(self.classes),
                 next(self.limits) if limits is None else limits)

    def start(self, kind, role=None):
        name = f"{role or kind}{next(self.numbers)}"
        self.add("start", name, kind)
        return name

    def fill(self, name, mib, slow, contents=None):
        contents = contents or self.chance.choice(["plain", "random"])
        if slow and self.has_slow_node:
            self.add("tell", name, "place slow", f"grow {mib} {contents} 0", "place local")
        else:
            self.add("tell", name, f"grow {mib} {contents} 0")

    # What small services do

    def start_small(self, kind):
        name = self.start("heap" if kind == "threads" else kind, kind)
        self.kinds[name] = kind
        self.begin_life(name)
        self.assign(name)

    def begin_life(self, name):
        self.mib[name], self.copies[name] = self.chance.randint(3, 6), 1
        self.fill(name, self.mib[name], slow=self.chance.random() < 0.3)
        if self.kinds[name] == "threads":
            self.add("tell", name, f"threads {self.chance.randint(40, 120)}")

    def pick(self, suits=lambda name: True):
        names = [name for name in self.kinds if name not in self.frozen and suits(name)]
        return self.chance.choice(names) if names else None

    def fork(self):
        if name := self.pick(lambda name: self.mib[name] * (self.copies[name] + 1) <= MAX_MIB):
            self.copies[name] += 1
            self.add("tell", name, "fork")

    def execute(self):
        self.add("tell", name := self.pick(), "exec")
        self.begin_life(name)

    def change_user(self):
        if name := self.pick(lambda name: name not in self.users):
            self.users.add(name)
            self.add("tell", name, f"user {60000 + len(self.users)}")

    def grow(self):
        if name := self.pick(lambda name: (self.mib[name] + 3) * self.copies[name] <= MAX_MIB):
            self.mib[name] += 3
            self.fill(name, 3, slow=False)

    def freeze(self, how):
        if len(self.frozen) == 2:
            self.thaw(self.chance.choice(sorted(self.frozen)))
        self.frozen.add(name := self.pick())
        self.add("freeze", name, how)

    def freeze_cgroup(self):
        self.freeze("cgroup")

    def stop(self):
        self.freeze("signal")

    def thaw(self, name):
        self.frozen.remove(name)
        self.add("thaw", name)

    def replace(self):
        self.add(self.chance.choice(["end", "kill"]), name := self.pick())
        self.start_small(self.kinds.pop(name))

    def reassign(self):
        self.assign(self.chance.choice([*self.kinds, *self.stores]))

    def use_stores(self):
        for name in self.stores:
            self.add("use", name)

    def churn(self, seconds):
        end = self.now + seconds
        while (moment := self.now + self.chance.uniform(0.4, 1.2)) < end:
            self.now = moment
            next(self.deeds)()
        self.now = end

    # What happens to the host

    def populate(self):
        for kind in self.chance.sample(TENANTS, len(TENANTS)):
            self.start_small(kind)
        self.stores = [self.start("redis"), self.start("tierobj")]
        for name in self.stores:
            self.assign(name)

    def fill_swap(self):
        """It has more than swap holds, so whatever is freed there can be taken again."""
        name = self.start("heap", "ballast")
        self.add("tell", name, "work 0 1000")
        random_mib = self.chance.randint(4, SWAP_MIB // 2)
        self.fill(name, random_mib, slow=True, contents="random")
        self.fill(name, SWAP_MIB + 4 - random_mib, slow=True, contents="plain")
        self.assign(name, "background")
        return name

    def squeeze(self, seconds):
        """A hot service wants more than the fast node has; then another needs that node."""
        glutton = self.start("heap", "glutton")
        self.fill(glutton, GLUTTON_MIB, slow=True, contents="plain")
        self.add("tell", glutton, "work 100 0")
        self.add("await", glutton)
        self.add("nice", glutton, 3)  # it never sleeps, and there is one CPU
        self.assign(glutton, self.chance.choice(CLASSES[:2]),
                    self.chance.choice([[], [f"fast-min={GLUTTON_MIB}M"]]))
        ballast = self.fill_swap()
        self.churn(seconds)
        self.add("tell", ballast, "pageout")
        self.add("await", ballast)
        self.add("note_promotion", glutton)
        bound, rate = self.start("heap", "bound"), self.chance.randint(20, 30)
        self.add("tell", bound, "place bound", f"grow {BOUND_MIB} plain {rate}")
        if self.chance.random() < 0.5:
            self.assign(bound)
        self.churn(BOUND_MIB / rate)
        self.add("await", bound)
        self.add("end", bound, glutton, ballast)

    def outage(self, seconds):
        """With the slow node gone, zram is all that is left, and it grows on the fast node."""
        ballast = self.fill_swap()
        self.churn(seconds / 3)
        self.add("await", ballast)
        self.add("await", *(name for name in self.kinds if name not in self.frozen))
        for name in sorted(self.frozen):
            self.add("thaw", name)  # it may be waiting to ask for the slow node
            self.add("await", name)
            self.add("freeze", name, self.chance.choice(["cgroup", "signal"]))
        self.add("slow_node", "offline")
        self.has_slow_node = False
        noise = self.start("heap", "noise")
        self.add("tell", noise, "work 0 1000")
        self.fill(noise, 32, slow=False, contents="random")
        self.assign(noise, "background", ["fast-max=4M"])
        self.churn(seconds / 3)
        self.add("tell", ballast, "pageout")
        self.churn(seconds / 3)
        self.add("await", ballast)
        self.add("end", noise, ballast)
        self.add("slow_node", "online")
        self.has_slow_node = True

    def kill_server(self):
        """At any point, and for a few steps. Assignments wait for the next server."""
        at = self.chance.randrange(len(self.steps) // 4, len(self.steps) - 4)
        back = at + self.chance.randint(0, 3)
        self.steps.insert(back, [self.steps[back][0], "start_server"])
        self.steps.insert(at, [self.steps[at][0], "kill_server"])


def plan(seed, short=False):
    planner = Planner(seed)
    planner.add("huge_pages", planner.chance.choice(["always", "never"]))
    planner.populate()
    planner.churn(1)
    crises = [(planner.outage, 4)] + ([] if short else [(planner.squeeze, 8)])
    for crisis, seconds in planner.chance.sample(crises, len(crises)):
        crisis(seconds)
    planner.kill_server()
    if short:  # on a fast host the slow node would be gone before tierd had used it
        at = [step[1:] for step in planner.steps].index(["slow_node", "offline"])
        planner.steps.insert(at, [planner.steps[at][0], "await_moves"])
    for name in sorted(planner.frozen):
        planner.thaw(name)
    planner.add("end", *planner.kinds, *planner.stores)
    return planner.steps
