"""The names of the current hubs' targets, which their files give only as codes."""

TARGETS = {
    "wk inc flu hosp": "Influenza admissions",
    "wk inc covid hosp": "Covid-19 admissions",
    "wk inc covid prop ed visits": "Covid-19 share of emergency visits",
    "ILI incidence": "Influenza-like illness",
    "ARI incidence": "Acute respiratory infection",
}


def target_name(code: str) -> str:
    """A target that is not listed, such as a simulated one, stays as it is.

    >>> target_name("wk inc flu hosp"), target_name("Cases")
    ('Influenza admissions', 'Cases')
    """
    return TARGETS.get(code, code)
