"""Real services under load, each in its own cgroup in the guest."""
from harness.services.files import PageCache, Sqlite
from harness.services.heaps import Jvm, Node, Perl, Python
from harness.services.memfd import Memfd
from harness.services.postgres import Postgres
from harness.services.stores import (ManyRedis, Memcached, OneRedis, SavingRedis, ShiftingRedis,
                                     ZipfRedis)

SERVICES = {service.name: service
            for service in (Postgres, PageCache, Sqlite, ManyRedis, OneRedis, Jvm, Node, Memfd,
                            ShiftingRedis, SavingRedis, Memcached, Python, Perl)}
# Those that a slowdown budget is tried on.
BUDGETED = {service.name: service for service in (ZipfRedis, Postgres)}
