"""`make demo`: calls main() in each act of this folder, in order."""
import importlib
from pathlib import Path

for path in sorted(Path(__file__).parent.glob("act*.py")):
    act = importlib.import_module(f"demo.{path.stem}")
    print(f"\n== {act.__doc__.splitlines()[0]}\n", flush=True)
    act.main()
