"""How time and memory grow with the data, up to a simulated hub of 20 million rows."""

import tempfile
from pathlib import Path

import workloads
from measure import Results, command, in_new_process, seconds

import postforecasts as pf

# The small hub, from which the others grow.
LOCATIONS = 40
WEEKS = 30

results = Results()


def costs(n_locations, n_weeks):
    """The seconds of each kind of work, and the peak memory of the six methods."""
    hub = workloads.simulated(n_locations, n_weeks)
    times = {
        "six methods": seconds(lambda: workloads.study(hub), repeats=2),
        "with the ensemble": seconds(lambda: workloads.study(hub, ensemble=True), repeats=2),
        "auto": seconds(lambda: workloads.auto(hub), repeats=2),
    }
    alone = in_new_process(f"from workloads import *; study(simulated({n_locations}, {n_weeks}))")
    return times, alone.peak


def growth():
    small_times, small_peak = costs(LOCATIONS, WEEKS)

    def add(grown, n_locations, n_weeks, at_most):
        times, peak = costs(n_locations, n_weeks)
        for work, taken in times.items():
            detail = f"{taken:.2f} / {small_times[work]:.2f} s"
            results.add(f"10 × {grown}: {work}", taken / small_times[work], at_most, detail=detail)
        detail = f"{peak:.2f} / {small_peak:.2f} GB"
        results.add(f"10 × {grown}: peak memory", peak / small_peak, at_most=10, detail=detail)

    add("weeks", LOCATIONS, 10 * WEEKS, at_most=15)
    add("series", 10 * LOCATIONS, WEEKS, at_most=12)


def growth_as_reported():
    def seconds_for(n_weeks):
        hub = workloads.simulated(LOCATIONS, n_weeks)
        versions = pf.simulate_versions(hub)
        return seconds(lambda: workloads.as_reported(hub, versions), repeats=1)

    small = seconds_for(WEEKS)
    large = seconds_for(10 * WEEKS)
    detail = f"{large:.1f} / {small:.2f} s"
    results.add("10 × weeks: every method, as reported", large / small, at_most=20, detail=detail)


def write_hub(folder, n_models, n_locations, n_weeks):
    """Written a model at a time, since the whole would not fit in memory. One seed gives them the same outcomes."""
    hub = folder / "hub"
    for number in range(n_models):
        name = f"model-{number:02}"
        models = {name: (0.4 + number / 20, 0)}
        if number == 0:
            pf.simulate_hub_folder(hub, n_locations, n_weeks, models=models)
        else:
            own = pf.simulate_hub_folder(folder / name, n_locations, n_weeks, models=models)
            (own / "model-output" / name).rename(hub / "model-output" / name)
    return hub


def large_hub(folder, n_models=20, n_locations=110, n_weeks=100):
    hub = write_hub(folder, n_models, n_locations, n_weeks)
    n_horizons = 4
    n_rows = n_models * n_locations * n_weeks * n_horizons * len(pf.HUB_LEVELS)
    flags_of_job = {"score": [], "compare": [], "adjust": ["--out", folder / "adjusted"]}
    for job, flags in flags_of_job.items():
        one_model = command(job, hub, *flags, "--model", "model-00")
        all_models = command(job, hub, *flags)
        detail = f"{all_models.seconds:.0f} s; one model takes {one_model.peak:.2f} GB"
        results.add(f"{job}, {n_rows:,} rows, peak GB", all_models.peak, detail=detail)


if __name__ == "__main__":
    growth()
    growth_as_reported()
    with tempfile.TemporaryDirectory() as scratch:
        large_hub(Path(scratch))
    results.show()
