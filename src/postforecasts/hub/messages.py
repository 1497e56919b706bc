"""Everything that a job may say about its input without stopping, in order of importance."""

from enum import Enum, IntEnum, unique


class Level(IntEnum):
    WARNING = 0
    NOTE = 1  # an assumption that the result rests on
    ON_SCORES = 2  # the same for scores, and routine for a job that writes forecasts
    ROUTINE = 3


WARNING, NOTE, ON_SCORES, ROUTINE = Level


@unique
class Kind(Enum):
    """Findings that differ only in their item are said once: ``items`` lists names, and ``cases`` phrases."""

    REFUSED = WARNING, "{cases}: {fault}, so the hub would refuse the file."
    IN_DOUBT = WARNING, "{problem} ({cases}). {advice}"
    PAST_LIMIT = WARNING, "on final outcomes, a season of {method} passed its limit on harm: {cases}. {why}"
    REPAIRED = (
        WARNING,
        "your forecasts came with {fault} ({cases}). They were {remedy}, also in the original that a limit on harm "
        "refers to. Look at them before you submit.",
    )
    RUNAWAY = (
        WARNING,
        "{method} made {count:,} quantiles over {factor} times the largest original. Look at them before you submit.",
    )
    STALE = (
        WARNING,
        "the outcomes of {items} end on {last}, {days} days before the forecast date, where {usual} would be usual. "
        "Update your copy of the hub (git pull). If the hub's release is late, the adjustment lacks the latest data.",
    )
    WEEKDAYS = (
        WARNING,
        "the target dates of {items} fall on {forecasts}s, but the outcomes on {outcomes}s, so none match. Give "
        "both the day on which the week ends.",
    )
    NEW_MODEL = (
        WARNING,
        "{hub} has no record of the model {model!r}. {hint} Unless the model is new, name the file DATE-MODEL.csv or "
        "give --model.",
    )
    SECOND_FILE = WARNING, "a hub takes one file a round. When you submit {file}, remove {items}."
    NO_METADATA = WARNING, "model-metadata has no file for {items}, so the hub would refuse the forecasts."
    REPLACED = (
        WARNING,
        "wrote over files that the record does not show as ours ({cases}). Each was first copied, as it was, to "
        "{folder}. If they are a team's, put them back and choose another --name.",
    )
    RECORD_UNUSABLE = (
        WARNING,
        "no record is kept in {folder}, since {reason}. Without one the account starts afresh each week, unless "
        "the originals are given. Name another folder with --record.",
    )
    RECORD_DAMAGED = WARNING, "the record in {folder} lacks entries, or they are damaged: {items}."
    AFRESH = (
        WARNING,
        "the account of {model} for {items} starts afresh after {date}, since it is not known what was issued then, "
        "or what the originals were. The limit holds, but nothing gained until then can be spent. To get the credit "
        "back, {remedy}.",
    )
    UNCONFIRMED = (
        WARNING,
        "the hub has no copy of the rounds of {items}, which we wrote. They may have gone out, so the account counts "
        "what they cost and not what they gain. If they did, update your clone of the hub.",
    )
    NEVER_ISSUED = (
        WARNING,
        "the hub has no copy of your forecasts of {items}, so the limit on harm takes them as never issued. If they "
        "were, update your clone of the hub.",
    )
    UNLIMITED = WARNING, "{advice}"
    MEMBER_LACKS_LEVELS = (
        WARNING,
        "left out the forecasts of {model} that lack a level ({levels}), at every level: {cases}.",
    )
    FEW_MEMBERS = (
        WARNING,
        "{target} has fewer than {fewest} members (--min-members) in {cases}. {consequence}",
    )
    BROKEN_METADATA = WARNING, "{model} is no member, since its metadata cannot be read: {error}"
    FROM_ENSEMBLE = WARNING, "{text}"
    BROKEN_CONFIG = WARNING, "went on without {error}"
    UNEVEN_LEVELS = (
        WARNING,
        "the models give different quantile levels ({cases}), so their WIS cannot be compared. Keep the levels that "
        "they share, as with --where quantile={shared}.",
    )
    MIXED_TARGETS = (
        WARNING,
        "these scores mix targets ({items}), so those with the largest values decide, and models that forecast "
        "different ones cannot be ranked. Add --by target.",
    )
    SPELLINGS = (
        WARNING,
        "{column} has names that differ only in spelling, and each is a series of its own: {items}. If they mean the "
        "same, spell them alike.",
    )
    HORIZONS = (
        WARNING,
        "the horizons of {items} contradict the dates: {first}, but {second}. Outcomes are matched by date, and "
        "series are split by horizon.",
    )
    SET_ASIDE = WARNING, "set aside unusable {what} of the hub ({cases}): {reason}."
    NO_POPULATIONS = WARNING, "the hub wants counts below the population, which was not checked: {reason}."

    ALONE = NOTE, "Only {file} was read. If a hub has earlier rounds of the model, name it with --hub."
    RECORD_MADE = (
        NOTE,
        "Made a record in {folder}, of the originals and of what was written. Keep it, since next week's account "
        "needs it.",
    )
    WAS_AFRESH = (
        NOTE,
        "The account of {model} for {items} started afresh after {date}. To count earlier rounds too, {remedy}.",
    )
    OUR_OWN_FILE = (
        NOTE,
        "The input holds forecasts that we wrote ({cases}), so we adjusted their originals instead.",
    )
    SKIPPED = NOTE, "Skipped {error}"
    UNREADABLE = NOTE, "Not read: {items}. Save such files as CSV, Parquet or .xlsx."
    NOT_IN_ROUND = NOTE, "Not in that round: {items}. To adjust such a model's latest, name it with --model."
    NO_MATCH = NOTE, "No forecast of {target} by {items} matches an outcome.{cover}"
    NOT_USED = NOTE, "Passed over {items}: {reason}."
    UNKNOWN_LOCATIONS = NOTE, "The outcomes have no location {items}."
    OTHER_OUTPUT = NOTE, "The {items} rows were not adjusted, and may disagree with the new quantiles."
    IN_PLACE_OF_COPY = (
        NOTE,
        "Wrote {file} in the format of the hub's copy, since a hub takes one file a round.",
    )
    NOT_ROUNDED = (
        NOTE,
        "--whole did not round {items}: shares, and values mostly below 1, would be wiped out.",
    )
    FRACTIONS = (
        NOTE,
        "{items} came with fractions, and keeps them. If the hub wants whole counts, give --whole.",
    )
    METHOD_FAILED = NOTE, "Skipped {method} for {items}: {error}"
    UNUSUAL_LEVELS = (
        NOTE,
        "{items} left the forecasts of {model} that have unusual levels ({count:,}) as they are.",
    )
    FROM_METHOD = NOTE, "{text}"
    IN_SAMPLE = NOTE, "pretrained was fitted on {items}, so its results there are not out of sample."
    CLIPPED = NOTE, "Scored the negative {what}s of {items} as zero."
    CODE_PAGE = (
        NOTE,
        "Read {items} as Windows-1252, since it is not UTF-8. If names look wrong, give --encoding.",
    )
    WEEK_ENDS = (
        NOTE,
        "The forecasts have no target date. Took each to be for the week that ends on the {weekday} before, as the "
        "outcomes' weeks do.",
    )
    MONTHS = (
        NOTE,
        "The forecasts have no horizon, and their target dates are months apart. Counted it in months.",
    )
    PERIODS = NOTE, "Took each period in {items} to stand for its last day."
    POINT_AS_MEDIAN = NOTE, "Took the point forecast of {items} as its median."
    SUMMED = NOTE, "Summed the daily outcomes for {items} to weeks ending on Saturday; part weeks have none."
    ZEROS = NOTE, "Matched location codes that differ only in leading zeros: {items}."
    BY_COLUMN = NOTE, "Took each target's outcomes from the column that is named after it: {cases}."
    FURTHER_TASKS = NOTE, "Took {items} as part of the series, since forecasts differ in nothing else."
    UNDATED = NOTE, "Took {items} as undated, since the outcomes run well past the date in the name."
    COMMENT = NOTE, "{file}, line {line}: read past a comment, which JSON does not allow."

    NO_VERSIONS = (
        ON_SCORES,
        "These outcomes have no versions, so the methods learn from final values, which may flatter them.",
    )
    HELD_BACK = (
        ON_SCORES,
        "A date that a round still forecasts was treated as unknown to it. If it was known, give --reporting-delay.",
    )
    FINAL_OUTCOMES = ON_SCORES, "{text}"

    OUTCOMES = ROUTINE, "Outcomes are from {items}."
    VERSIONS = ROUTINE, "Found {count} of outcomes in {place}, published {span}."
    RECORD_KEPT = ROUTINE, "Entered the round in the record in {folder}."
    HISTORY = ROUTINE, "Read {count} of {model} from {hub}."
    NO_OUTCOMES_IN = ROUTINE, "Passed over {items}: {reason}."
    MEDIANS = ROUTINE, "The median rows moved with the 0.5 quantile."

    def __init__(self, level: Level, text: str) -> None:
        self.level = level
        self.text = text
