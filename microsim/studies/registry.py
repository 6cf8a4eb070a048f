"""The studies that installed packages have registered."""

from importlib.metadata import entry_points

from microsim.errors import InputError

GROUP = "microsim.studies"


def study_names() -> list[str]:
    return sorted(set(entry_points(group=GROUP).names))


def default_calculator() -> str:
    """The study that a package registered for `microsim app` to open on."""
    names = sorted(entry_points(group="microsim.calculator").names)
    if not names:
        raise InputError("name the study to open")
    return names[0]
