"""One day from a long load export, against reading the whole file with pandas."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, show, timed

import uc_torch as uc

FORMS = {"ISO": "%Y-%m-%d %H:%M:%S", "American": "%m/%d/%Y %I:%M %p", "With offsets": "%Y-%m-%dT%H:%M%z"}

if __name__ == "__main__":
    options = arguments(__doc__, rows=145_000)
    logging.getLogger("uc_torch").setLevel(logging.ERROR)
    times = pd.date_range("2002-01-01", periods=options.rows, freq="h", tz="America/New_York")
    load = np.random.default_rng(0).uniform(700, 1400, len(times)).round(1)
    day = {"start": "2002-10-27", "periods": 25, "reserve": "10%"}  # the clocks change
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.csv"
        for name, form in FORMS.items():
            pd.DataFrame({"Time": times.strftime(form), "Load (MW)": load}).to_csv(path, index=False)
            problem, ours = timed(uc.load, "kazarlis10", demand=path, **day)
            assert problem.demand[0].tolist() == load[times.strftime("%Y-%m-%d") == day["start"]].tolist()
            table, reading = timed(pd.read_csv, path)
            dating = timed(pd.to_datetime, table["Time"], format=form, utc=True)[1]
            rows.append([name, f"{ours:.2f}", f"{reading:.2f}", f"{reading + dating:.2f}"])
    show(["Times", "Our seconds", "pandas.read_csv", "And its dates"], rows)
