"""`python -m benchmarks [NAME ...]` runs all benchmarks, or some, and prints each figure."""

import os
import subprocess
import sys
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main(asked: list[str]) -> int:
    modules = sorted(path.stem for path in Path(__file__).parent.glob("[!_]*.py"))
    known = [name for name in modules if name != "harness"]
    if unknown := set(asked) - set(known):
        sys.exit(f"no benchmark is called {', '.join(unknown)}; there are {', '.join(known)}")
    failed = []
    for name in asked or known:
        print(f"\n{name}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        if subprocess.run(command, env=os.environ | ONE_THREAD, check=False).returncode:
            failed.append(name)
    print(
        f"\nMissed a target or failed: {', '.join(failed)}" if failed else "\nNo target was missed."
    )
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
