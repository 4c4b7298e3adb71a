"""Starts `bpr` commands as forks of one process that has imported the package already.

Most of a small command's time goes to imports.
"""

import gc
import json
import os
import runpy
import sys
from importlib import import_module

MODULES = """
click h5py jinja2 loky matplotlib.backends.backend_agg matplotlib.backends.backend_pdf
matplotlib.figure matplotlib.style numba pandas pydantic.fields pydantic.main scipy.fft scipy.io
scipy.linalg scipy.ndimage scipy.optimize scipy.sparse.linalg scipy.special tifffile tqdm yaml
bpr_cli.sweep bpr_cli.report.solve_report bpr_cli.core.numerics.kernels
"""

if __name__ == "__main__":
    for name in MODULES.split():
        import_module(name)
    gc.freeze()
    while line := sys.stdin.readline():
        folder, arguments, outputs, env = json.loads(line)
        if child := os.fork():
            print(child, flush=True)
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
            continue
        os.setsid()
        os.chdir(folder)
        for number, path in enumerate([os.devnull, *outputs]):
            os.dup2(os.open(path, os.O_RDWR), number)
        os.environ.update(env)
        sys.path[:1] = folder, *filter(None, env.get("PYTHONPATH", "").split(os.pathsep))
        if os.path.isdir(os.path.join(sys.path[1], "bpr_cli")):
            for name in [name for name in sys.modules if name.startswith("bpr_cli")]:
                del sys.modules[name]  # another copy comes first
        sys.argv[1:] = arguments
        try:
            runpy.run_module("bpr_cli", run_name="__main__")
        except SystemExit as stop:  # taking all these modules apart would take a while too
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(stop.code)
