"""`auto` against its targets, with final outcomes and one configuration everywhere."""

from measure import Results

import postforecasts as pf
from postforecasts.book.trials import ideal_forecasts, trial

results = Results()


def add_ratios(name, measured, at_most):
    results.add(f"{name}: WIS ratio", measured["WIS ratio"], at_most)
    results.add(f"{name}: worst model and target", measured["Worst model and target"], at_most=1.05)


def on_real_hubs():
    europe = trial(pf.load_hub(), 0.5, per_100k=True)
    add_ratios("Europe", europe, at_most=0.90)
    add_ratios("UK", trial(pf.load_uk(), 0.5), at_most=0.97)
    first_season = pf.load_current_hub("flusight").query("forecast_date < '2024-07-01'")
    add_ratios("FluSight 2023-24", trial(first_season, 0.25), at_most=1.00)
    results.add("Europe: log(1 + count) ratio", europe["Log-scale ratio"], at_most=1.00)
    results.add("Europe: 90% coverage", europe["90% coverage after"], at_least=0.80)


def on_calibrated_forecasts():
    calibrated = {
        "Calibrated, 20 locations": pf.simulate_hub(20, 40, models={"calibrated": (1, 0)}),
        "Ideal, 8 locations": ideal_forecasts(8, 30, n_hubs=30),
        "Ideal, 1 location": ideal_forecasts(1, 30, n_hubs=240),
    }
    for name, forecasts in calibrated.items():
        results.add(f"{name}: WIS ratio", trial(forecasts, 0.25)["WIS ratio"], at_most=1.01)


if __name__ == "__main__":
    on_real_hubs()
    on_calibrated_forecasts()
    results.show()
