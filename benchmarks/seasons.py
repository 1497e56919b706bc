"""A user's ten-line method on the benchmark's nine national seasons: CPU time and memory. Needs the real data."""

import resource
import tempfile
from pathlib import Path

from measure import Results, command

METHOD = """
import numpy as np

def mine(forecasts, outcomes, past):
    task = ["location", "target_type", "horizon"]
    medians = forecasts[forecasts["quantile"] == 0.5].set_index(task)["prediction"].rename("median")
    centre = forecasts.join(medians, on=task)["median"]
    known = past.dropna(subset="true_value")
    below = (known["true_value"] <= known["prediction"]).groupby(known["quantile"]).mean()
    covered = below.get(0.75, 0.75) - below.get(0.25, 0.25)
    latest = outcomes.groupby(task[:2])["true_value"].last()
    anchor = forecasts.join(latest, on=task[:2])["true_value"].fillna(centre)
    return 0.9 * centre + 0.1 * anchor + np.clip(1.5 - covered, 0.8, 1.4) * (forecasts["prediction"] - centre)
"""


def children_cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def benchmark(*arguments, cache):
    """The command's CPU seconds and peak memory in GB."""
    before = children_cpu_seconds()
    _, memory = command("benchmark", *arguments, "--season=test", "--data=real", POSTFORECASTS_CACHE=cache)
    return children_cpu_seconds() - before, memory


results = Results()
with tempfile.TemporaryDirectory() as folder:
    file = Path(folder, "mine.py")
    file.write_text(METHOD)

    cold, cold_memory = benchmark(cache=folder)
    results.add("The three rivals from nothing, CPU seconds", cold, detail=f"{cold_memory:.2f} GB")
    cached, _ = benchmark(cache=folder)
    results.add("The same from the cache, as a share of that", cached / cold, detail=f"{cached:.1f} s")
    for name, flags in {"A ten-line method": [], "The same under the limit": ["--max-harm=0.05"]}.items():
        cpu_seconds, memory = benchmark(f"{file}:mine", *flags, cache=folder)
        results.add(f"{name}, CPU seconds", cpu_seconds, at_most=60)
        results.add(f"{name}, GB", memory, at_most=1.5)
results.show()
