"""Programs that keep a large heap and use a part of it.

Each takes a size in MiB, builds its heap and returns the requests that it serves in a cycle.
"""
import functools
import math
import random

WORKLOADS = {}
MIB = 1 << 20


def workload(function):
    WORKLOADS[function.__name__.replace("_", "-")] = function
    return function


class Record:
    def __init__(self, number):
        self.name = f"record number {number}"
        self.score = float(number)
        self.tags = [number + 1000, f"tag {number}"]

    def use(self):
        return len(self.name) + self.score + self.tags[0] + len(self.tags[1])


def make_records(mib):
    return [Record(number) for number in range(mib * MIB // 400)]


def a_seventh(count, run):
    """Runs of neighbouring numbers, chosen at random."""
    starts = random.Random(1).sample(range(0, count - run, run), count // run // 7)
    return [range(start, start + run) for start in starts]


def use_records(records, numbers):
    return sum(records[number].use() for number in numbers)


@workload
def records(mib, run=2000):
    heap = make_records(mib)
    return [functools.partial(use_records, heap, numbers) for numbers in a_seventh(len(heap), run)]


@workload
def scattered(mib):
    heap, chance = make_records(mib), random.Random(1)
    return [functools.partial(use_records, heap, chance.sample(range(len(heap)), len(heap) // 7))]


@workload
def skewed(mib):
    """Parts of the heap are used at rates from hundreds of times a second to hardly ever."""
    heap, chance = make_records(mib), random.Random(1)

    def request():
        return use_records(heap, (int(len(heap) * chance.random() ** 8) for _ in range(200)))
    return [request]


def road_map(mib):
    """A square grid with weighted edges, in one graph."""
    import networkx
    side, chance = math.isqrt(mib * MIB // 790), random.Random(1)
    graph = networkx.Graph()
    for node in range(side * side):
        if node % side:
            graph.add_edge(node, node - 1, weight=1 + chance.random())
        if node >= side:
            graph.add_edge(node, node - side, weight=1 + chance.random())
    return graph, side


def in_a_district(side, count, margin):
    """Nodes from a seventh of the map: half its width, so that rows are only partly used."""
    chance = random.Random(2)
    return [chance.randrange(margin, side * 2 // 7 + margin) * side
            + chance.randrange(margin, side // 2) for _ in range(count)]


@workload
def bfs(mib):
    import networkx
    graph, side = road_map(mib)
    return [lambda source=source: sum(1 for _ in networkx.bfs_edges(graph, source, depth_limit=30))
            for source in in_a_district(side, side * side // 2000, 30)]


@workload
def astar(mib):
    import networkx
    graph, side = road_map(mib)

    def distance(a, b):
        return abs(a // side - b // side) + abs(a % side - b % side)
    return [functools.partial(networkx.astar_path, graph, source, source + 25 * side + 25, distance)
            for source in in_a_district(side, side * side // 2000, 30)]


def on_tenants(algorithm, mib, in_use):
    """Many graphs with communities, of which some are in use. These algorithms read a whole one."""
    import networkx
    # A small heap has small graphs, so that it still has many, and a slow guest gets through them.
    chance, graphs, nodes = random.Random(1), [], 4000 if mib > 64 else 500
    for _ in range(mib * MIB // (1325 * nodes)):
        graph = networkx.Graph()
        for node in range(nodes):
            for reach in (20, 20, 20, 400):
                graph.add_edge(node, (node + chance.randrange(1, reach)) % nodes,
                               weight=1 + chance.random())
        graphs.append(graph)
    return [lambda tenant=tenant: algorithm(graphs[tenant])
            for tenant in chance.sample(range(len(graphs)), max(int(len(graphs) * in_use), 1))]


@workload
def bellman_ford(mib):
    import networkx
    return on_tenants(lambda graph: networkx.single_source_bellman_ford_path_length(graph, 0),
                      mib, 1 / 7)


@workload
def k_core(mib):
    import networkx
    return on_tenants(lambda graph: networkx.k_core(graph, 4), mib, 1 / 7)


@workload
def louvain(mib):
    from networkx.algorithms.community import louvain_communities
    return on_tenants(lambda graph: louvain_communities(graph, seed=1), mib, 1 / 28)


@workload
def sqlalchemy(mib):
    """A session that holds every row of an in-memory database, and reads and updates some."""
    from sqlalchemy import Column, Float, Integer, String, create_engine, orm

    class Order(orm.declarative_base()):
        __tablename__ = "orders"
        id = Column(Integer, primary_key=True)
        customer = Column(String)
        note = Column(String)
        total = Column(Float)

    count, engine = mib * MIB // 1750, create_engine("sqlite://", future=True)
    Order.metadata.create_all(engine)
    session = orm.Session(engine, expire_on_commit=False)
    session.connection().connection.executemany("INSERT INTO orders VALUES (?, ?, ?, ?)", (
        (number, f"customer {number % 9973}", f"note {number} " * 25, 1.0)
        for number in range(count)))
    orders = list(session.query(Order).yield_per(1000))

    def request(numbers, held=orders):
        for number in numbers:
            order = session.get(Order, number)
            if len(order.note) + len(order.customer) + order.total > 0 and number % 50 == 0:
                order.total += 1
        session.flush()
    return [functools.partial(request, numbers) for numbers in a_seventh(count, 1000)]


@workload
def numpy(mib):
    """Arrays from 64 KiB to 32 MiB, some of which are read and a few written."""
    import numpy
    chance, arrays = random.Random(1), []
    while sum(array.nbytes for array in arrays) < mib * MIB:
        rows = int(2 ** chance.uniform(5, min(14, math.log2(mib) + 4)))
        arrays.append(numpy.full((rows, 256), chance.random()))
    vector = numpy.ones(256)

    def request(array, writes, held=arrays):
        if writes:
            array *= 1.0
        return (array @ vector).sum()
    return [functools.partial(request, array, chance.random() < 0.25)
            for array in chance.sample(arrays, len(arrays) // 7)]
