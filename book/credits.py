# %% [markdown]
# # Data and credits
#
# The package and the book are under the MIT licence. The forecasts are not ours. They belong to their authors, under
# licences that differ by model, so the project holds no copy. It lists pinned sources with checksums in
# `data/sources.toml`, and downloads them to your cache.
#
# ## The study and the course
#
# Chapters 1 to 4 follow *Post-Processing Covid-19 Forecasts* by Matthias Herp and Joel Beck
# {cite:p}`herp2022`, written at the University of Göttingen and supervised by Nikos Bosse. Chapter 5 follows the course
# *Nowcasting and forecasting infectious disease dynamics* by Sam Abbott, Katharine Sherratt and Sebastian Funk
# {cite:p}`nfidd`. The scores follow the definitions of the R package scoringutils {cite:p}`scoringutils`. The code and
# the text here are our own.
#
# ## Data
#
# | Data | Made by | Source | Licence |
# |:--|:--|:--|:--|
# | UK forecasts and outcomes | The organisers and participants of the UK Covid-19 Crowd Forecasting Challenge | [nikosbosse/post-processing-forecasts](https://github.com/nikosbosse/post-processing-forecasts) | MIT |
# | European outcomes and populations | Compiled for the study | The same repository | MIT |
# | European forecasts | The European Covid-19 Forecast Hub and its teams | [european-modelling-hubs/covid19-forecast-hub-europe](https://github.com/european-modelling-hubs/covid19-forecast-hub-europe), on 24 October 2021 | By model |
# | Course forecasts and outcomes | The NFIDD course | [nfidd/nfidd](https://github.com/nfidd/nfidd) | MIT |
# | FluSight forecasts and outcomes, 2023 to 2026 | The US CDC's FluSight hub and its teams | [cdcepi/FluSight-forecast-hub](https://github.com/cdcepi/FluSight-forecast-hub) | By model |
# | US Covid-19 forecasts and outcomes, 2024 to 2026 | The US CDC's COVID-19 Forecast Hub and its teams | [CDCgov/covid19-forecast-hub](https://github.com/CDCgov/covid19-forecast-hub) | By model |
# | RespiCast forecasts and outcomes, 2024 to 2026 | The RespiCast hub and its teams; the outcomes are from ECDC's ERVISS and WHO's FluID | [european-modelling-hubs/RespiCast-SyndromicIndicators](https://github.com/european-modelling-hubs/RespiCast-SyndromicIndicators) | By model |
# | Italian forecasts and outcomes, 2023 to 2026 | The Influcast hub and its teams | [Predizioni-Epidemiologiche-Italia/Influcast](https://github.com/Predizioni-Epidemiologiche-Italia/Influcast) | CC BY-NC 4.0 for the forecasts |
# | German forecasts and outcomes, 2024 to 2026 | The RESPINOW Hub and its teams; the outcomes are from the Robert Koch Institute | [KITmetricslab/RESPINOW-Hub](https://github.com/KITmetricslab/RESPINOW-Hub) | MIT |
# | Canadian forecasts and outcomes, 2024 to 2026 | The AI4Casting Hub and its teams | [ai4castinghub/rvdss-forecast](https://github.com/ai4castinghub/rvdss-forecast) | MIT; the models state CC BY 4.0 |
# | Ontario's forecasts and outcomes, 2024 to 2026 | The same | [ai4castinghub/hospitalization-forecast](https://github.com/ai4castinghub/hospitalization-forecast) | The same |
#
# Italy's licence and some European ones forbid commercial use, others ask you to share alike, and some RespiCast models
# state none. Check them before you reuse the forecasts.

# %% tags=["parameters"]
data = None

# %%
import pandas as pd

from postforecasts import book
from postforecasts.datasets.national import NATIONAL_HUBS
from postforecasts.datasets.pinned import dataset_files
from postforecasts.datasets.teams import model_teams, national_teams

# %% [markdown] tags=["study"]
# ## The European teams of 2021
#
# {numref}`tab-teams` credits the teams whose forecasts the book uses.

# %% tags=["study"]
book.hub_teams()

# %% [markdown] caption="tab-teams" tags=["study"]
# Models, teams and licences, as the hub's metadata gives them.

# %% [markdown] tags=["study"]
# ## The teams of today's hubs
#
# {numref}`tab-current-teams` credits the models that the book takes from each hub. FluSight has many more.

# %% tags=["study"]
hubs = {"FluSight": "flusight", "US Covid-19": "us_covid", "RespiCast": "respicast"}
teams = pd.concat(
    model_teams(dataset_files(name + season)[0]).assign(hub=hub)
    for hub, name in hubs.items()
    for season in ("_2025_26", "")
)
teams.drop_duplicates(["hub", "model"]).set_index("hub").reset_index()

# %% [markdown] caption="tab-current-teams" tags=["study"]
# Models, teams and licences, as each model's metadata gives them.

# %% [markdown] tags=["study"]
# ## The teams of the national hubs
#
# {numref}`tab-national-teams` credits the models of the benchmark's seasons for testing.

# %% tags=["study"]
pd.concat(national_teams(hub) for hub in NATIONAL_HUBS)

# %% [markdown] caption="tab-national-teams" tags=["study"]
# Models, teams and licences. The Italian and German archives hold no metadata, so a team there goes by the short name
# that begins its model's, and the licence is the hub's.
