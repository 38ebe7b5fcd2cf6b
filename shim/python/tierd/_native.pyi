from typing import TypedDict

class Stats(TypedDict):
    started: bool
    active: bool
    registered: bool
    error: str | None
    qos: str | None
    sources: dict[str, str]
    warnings: list[str]
    hot_bytes: int
    cold_bytes: int
    unknown_bytes: int
    page_utilisation: float
    fast_bytes: int
    slow_bytes: int
    swap_bytes: int
    objects: int
    markings: int
    windows: int
    windows_discarded: int
    samples: int
    writes_seen: int
    objects_named: int
    reports: int
    cpu_seconds: float
    delay_seconds: float
    longest_pause_seconds: float

def start(slow_nodes: bytes, pressure_bytes: int, interval_ns: int, overhead: float, sources: int,
          qos: str, policy: str, freeze: bool, grades: bool, /) -> None: ...
def end() -> None: ...
def before_fork() -> None: ...
def after_fork_in_parent() -> None: ...
def after_fork_in_child() -> None: ...
def stats() -> Stats: ...
def watched() -> list[tuple[int, tuple[float, float, float, float], float]]: ...
def temperatures() -> list[tuple[int, int, int]]: ...
def source_names() -> list[str]: ...
