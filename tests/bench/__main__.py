"""`make bench [ONLY="name ..."]`: calls main() in each module of this folder."""
import importlib
import sys
from pathlib import Path

available = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are: {' '.join(available)}")
failed = []
for name in sys.argv[1:] or available:
    module = importlib.import_module(f"bench.{name}")
    print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
    try:
        module.main()
    except SystemExit as verdict:  # a missed target does not stop the other benchmarks
        print(verdict, flush=True)
        failed.append(name)
if failed:
    sys.exit(f"failed: {' '.join(failed)}")
