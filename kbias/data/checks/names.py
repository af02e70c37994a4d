"""The one table of what a column's name may suggest."""

import re
from enum import Enum
from functools import lru_cache


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """A name as lower-case words, however it joins them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _any(*patterns: str) -> str:
    return "(" + "|".join(patterns) + ")"


def _containing(*patterns: str) -> str:
    """As whole words, among any others."""
    return f"(.* )?{_any(*patterns)}( .*)?"


_PERSON = "(u?subj(ect)?|pat(ient)?|pt|participant|person|record|case|row|customer|user)"
_PEOPLE = "(patients|people|persons|subjects|participants|individuals|pts|obs|rows|records)"
_NUMBER = "(id|no|nr|num|number|code|key)"
_PLACE = _any(
    "site|cent(er|re)|hospital|clinic|practice|provider|physician|surgeon|school",
    "region|country|state|province|county|district|zip|postcode",
)
_WEIGHT = "(weights?|wts?|wgts?|wght)"
_UNIT = "(time|days?|weeks?|months?|years?|yrs)"
_ENDING = "(event|death|relapse|recurrence|progression|failure)"


class Named(Enum):
    """Each pattern must fit the whole of `words(name)`."""

    # People and groups
    PERSON = _any(
        f"(.* )?{_PERSON} ?{_NUMBER}",
        f"(?!pt$){_PERSON}|id|uuid|guid|mrn|identifier|[pe]id|seqn|row ?names?|unnamed [0-9]+",
    )
    IDENTIFIER = _any(PERSON, _containing("id|uuid|guid|mrn|identifier"), f"study ?{_NUMBER}")
    CODES = _any(f"((study|trial|treating) )?({_PLACE}|race|ethnicity) ?{_NUMBER}?", ".+ (code|id)")
    STRATUM = _any(
        f"((study|trial|rand\\w*) )?({_PLACE}|block|cohort|wave) ?{_NUMBER}?",
        _containing(r"strat(a|um|if\w*)?[0-9]*", r"(alloc|assign|rand)\w* (prob\w*|ratio)"),
    )

    # Several rows for each person
    IMPUTATION = _any(f"imp ?{_NUMBER}?|mi m|mj", _containing("imputation|implicate"))
    ENDPOINT = _any("param(cd|n|eter)?|(e|event |outcome )(type|name)", _containing("end ?point"))
    ADAM_ENDPOINT = "param(cd)?"
    VISIT = _containing(r"a?visit\w*|week|month|day|year|wave|period|time ?(point)?|atpt")

    # Several people for each row
    PEOPLE_COUNT = _any(
        f"(n|num|number|no|count|total)( of)? ?{_PEOPLE}",
        "(patient|person|subject|row|cell) count|fweight|freq(uency)? (weight|wt)",
    )
    BARE_COUNT = "n|freq"
    COUNT = _any(
        PEOPLE_COUNT, _PEOPLE, "n+|counts?|cnt|freq(uency)?|num(ber)?|total|size|weight|wt"
    )
    WEIGHT = f"(.* )?({_WEIGHT}|w|sw|gewicht|poids|peso)( ?[0-9]+)?"
    BODY_WEIGHT = _containing("drg|birth|body|tumou?r")
    SAMPLING_WEIGHT = _any(
        _containing(
            "(sampl(e|ing)|samp|survey|svy|design|selection|inclusion|case cohort|subcohort|raking"
            rf"|calibration|expansion|non ?response|post ?strat\w*) ?({_WEIGHT}|w)"
        ),
        f"{_WEIGHT} (sampl(e|ing)|survey|design)|[ps]weight|llcpwt|ipsw",
        r"(per|fnl|final|pers?on|hh|asec)(wt|wgt)\w*|wt(mec|int|saf|fa|finl)\w*",
    )
    TREATMENT_WEIGHT = _containing(
        "s?ipt?c?w|smrw",
        rf"(ps|propensity( score)?|ip|at[teo]|smr|overlap|match\w*|cem|ebal|entropy|balanc\w+"
        f"|stabili[sz]ed) ?({_WEIGHT}|w)",
    )
    PROPENSITY = _containing("ps|pscore|propensity|distance|subclass|logit")
    PROBABILITY = f"(?!.*(inv|{_WEIGHT}))" + _containing(r"p|pi|pr|prob\w*|fraction|frac")

    # Follow-up
    FOLLOW_UP = _any(
        f"{_UNIT}( {_UNIT})?|aval|tte|follow ?up|survival",
        f"(follow ?up|fup?|surv(ival)?|os|[pdre]fs|{_ENDING})( ?{_UNIT}){{1,2}}",
        f"{_UNIT} (to {_ENDING}|of follow ?up|at risk)",
    )
    EVENT = f"((os|[pdre]fs|vital) )?({_ENDING}|status|died|dead|cnsr|cens(or(ed)?)?)( (flag|ind))?"
    CENSORING = "(?!no[nt]? )" + _containing(
        r"\w{0,4}cnsr|cens|censor(ed|ing)?",
        f"alive|living|surviv(ed|es|ing|or)|(\\w+ |{_ENDING}|disease)free(?! surv)|no {_ENDING}",
    )
    ENTRY = _containing(
        r"entry|enter(ed)?|t? ?start|begin|t ?0|time ?0|trunc\w*|delay(ed)?|enrol\w*"
    )
    OTHER_TIME = _any(
        ".*(dur|treat|trt|therap|expos|drug|dose|recur|relaps|prog|[pder]fs|resp|visit|stay).*",
        _containing(r"los|cycles?|discharge|hosp\w*|icu|supply|covered|n|num(ber)?|count"),
    )

    # The treatment
    TREATMENT = r"(.* )?(treat(ed|ment)?|trt|tx|rx|arm|expos(ed|ure)|therapy)\w{0,3}"
    RECEIVED = _containing(
        r"took|taken?|receiv\w*|recd|got|used?|uptake|actual\w*|actarm(cd)?|as treated|attended",
        r"trt ?[0-9]*an?|adhere\w*|complie\w*|(on|started) (drug|treatment|trt)",
    )
    DOSE = ".*(expos|dos(e|ing|age)|pills|tablets|sessions|cycles|taken|on (drug|treatment)).*"

    # Before or after the treatment
    EARLIER = _any(
        _containing(
            "base(line)?|bl|before|pre|prior|prev(ious)?|past|history|hx|initial|index|start|entry",
            r"enrol\w*|randomi[sz]\w*|screening|family|parent\w*|mother|father",
            "risk|predicted|expected|planned",
        ),
        ".*(?<![0-9])0",
    )
    UNTREATABLE = _any(EARLIER, _containing(r"age|sex|gender|(fe)?male|race|ethnic\w*|birth\w*"))
    LATER = f"(?!{EARLIER}$)" + _containing(
        "follow ?up|fup?|(fu ?|(surv(ival)?|os|pfs|dfs) )(time|days|months|years)|person years",
        r"last (seen|contact|alive)|death|died|dead|dth\w*|dod|cod|censor\w*|cnsr|vital status",
        "(event|outcome|relapse|recurrence|progression|exit|end) (date|dt|day|time)",
        "(date of|(time|days) to) (event|relapse|recurrence|progression)",
        "after|adverse|post ?(treatment|op|operative|test)",
    )

    def fits(self, name: str) -> bool:
        """Whether a column of this name may be such a column."""
        return re.fullmatch(self.value, words(name)) is not None
