"""The words for a component: those that it recorded, or the glossary's, or just its name."""

from dataclasses import dataclass

from kbias.report import Record


@dataclass(frozen=True)
class Words:
    """What the report can say of a component."""

    title: str = ""
    method: str = ""
    """For the methods paragraph. Its fields are the component's options, and `cite`."""
    beyond: str = "The bias lies where this tolerance allows too little, or none."
    """What it means when no strength of a tolerance explains the gap."""
    meaning: str = ""
    """A strength in words, for a result with no `verdict`, whose own may round a bound upward."""


# Version 0.1.0 saved no words with its components, and the forest test is none.
_GLOSSARY = {
    "learner": {
        "lightgbm": Words(method="gradient-boosted trees (LightGBM) started from a smooth model"),
        "forest": Words(method="random forests"),
        "linear": Words(method="linear and logistic regression"),
    },
    "g_class": {
        "mlp": Words(method="a neural network"),
        "linear": Words(method="a linear model"),
        "constant": Words(method="a constant"),
    },
    "kernel": {
        "laplacian": Words(method="a Laplacian kernel"),
        "gaussian": Words(method="a Gaussian kernel"),
        "polynomial": Words(method="a polynomial kernel"),
    },
    "tolerance": {
        "constant": Words(
            method="at most a constant, delta", meaning="a bias of up to {shown} {scope}"
        ),
        "column": Words(method="at most delta times the mean of {width}"),
        "msm": Words(
            method="no more than hidden confounding of strength Gamma allows in the marginal "
            "sensitivity model {cite[msm]}, with doubly robust bounds {cite[sharp,conditional]}",
            beyond="So the bias cannot be hidden confounding alone: look for differences in how "
            "patients, treatment or outcome were defined and measured.",
            meaning="hidden confounding that changes the odds of {assignment} by a factor of up "
            "to {shown}",
        ),
    },
    "test": {
        "kernel": Words("Kernel test", "a kernel test"),
        "scan": Words(
            "Subgroup scan",
            "a scan of rules of up to {depth} conditions, with a union bound over all rules",
        ),
        "ate": Words("Test of averages", "a comparison of the averages"),
        "forest": Words(
            "Forest test", "a comparison in each row of the forest, allowing for their number"
        ),
    },
}


def words(kind: str, entry: Record | None) -> Words:
    """The words for one of a result's `settings.components`."""
    if entry is None:
        return Words()
    if entry.keys() & {"in_methods", "if_unbounded"} or entry["package"] != "kbias":
        beyond = str(entry.get("if_unbounded") or Words.beyond)
        return Words(method=str(entry.get("in_methods", "")), beyond=beyond)
    return _GLOSSARY[kind].get(entry["name"], Words())


def test_title(name: str, test: Record) -> str:
    """What to call a test in a table."""
    return str(test["diagnostics"].get("title") or _GLOSSARY["test"].get(name, Words(name)).title)


def solved(record: Record) -> Record | None:
    """The test that recorded the work of a solver, if any did."""
    tests = record["tests"].values()
    return next((test for test in tests if {"steps", "starts"} <= test["diagnostics"].keys()), None)


def component(entry: Record) -> str:
    """A component's name, with the options that were set."""
    options = [f"{key} = {value}" for key, value in entry["options"].items() if value is not None]
    return f"{entry['name']} ({', '.join(options)})" if options else str(entry["name"])


def origin(entry: Record) -> str:
    """The package that a component came from, and its version."""
    return " ".join(filter(None, (entry["package"], entry["version"])))
