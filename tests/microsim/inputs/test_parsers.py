"""Whatever a parser is fed, it gives the value that was meant or raises `InputError`."""

from decimal import Decimal
from itertools import pairwise
from math import inf, isfinite

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from microsim import InputError
from microsim.inputs.bands import ends_included, parse_band, spans
from microsim.inputs.cells import key, parse_flag
from microsim.inputs.numerals import decimal_marks, parse_number
from microsim.parameters.spellings import Context, parse_distribution

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
ENDS = np.array([0.025, 0.5, 0.975])


def or_none(parser, *arguments):
    try:
        return parser(*arguments)
    except InputError:
        return None


def jumbles(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=2), max_size=9).map("".join)


@SEEDED
@given(
    digits=st.integers(-(10**10), 10**10),
    places=st.integers(0, 5),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("\u202f", "."), ("'", ".")]),
    dress=st.sampled_from(["{}", " {} ", "${}", "US$ {}", "{} USD", "'{}"]),
)
def test_a_number_is_read_exactly_once_the_file_shows_its_mark(digits, places, marks, dress):
    number = Decimal(digits).scaleb(-places)
    text = dress.format(f"{number:,f}".translate({ord(","): marks[0], ord("."): marks[1]}))
    assert parse_number(text, "US$", lambda _: marks[1]) == float(number)
    assert or_none(parse_number, text, "US$", lambda _: None) in (float(number), None)
    assert decimal_marks([text]) <= {marks[1]}


@SEEDED
@given(
    st.integers(1, 9999), st.sampled_from(["²", "¹", "*", "a", " (est.)", "½", "-3", "k", " 1", "/2", "+", " kg", "€"])
)
def test_what_follows_a_number_is_never_dropped(number, ending):
    assert or_none(parse_number, f"{number}{ending}", "US$") is None


@SEEDED
@given(jumbles("1", "0", "25", "000", ".", ",", "-", "e", "E9", "%", " ", "$", "per", "years", "/", "'", "٣", "²"))
def test_any_text_is_a_finite_number_or_refused(text):
    number = or_none(parse_number, text)
    assert number is None or isfinite(number)
    assert number is None or as_python_reads(text) in (None, number)


def as_python_reads(text):
    try:
        return float(text)
    except ValueError:
        return None


@pytest.mark.parametrize(
    ("text", "unit", "right"),
    [
        ("0.8%", "fraction", 0.008),
        ("12 %", "percent", 12),
        ("2.5‰", "fraction", 0.0025),
        ("12 per 1,000", "per year", 0.012),
        ("193/100 000", "per year", 0.00193),
        ("3 per 100 person-years", "per year", 0.03),
        ("1.5 per 1000", "per 100,000 people a year", 150),
        ("6 months", "years", 0.5),
        ("1,25,000", "", 125_000),
        ("$1.2 million", "US$", 1_200_000),
        ("€40", "US$", None),
        ("$40", "fraction", None),
        ("12%", "US$", None),
        ("2% per month", "per year", None),
        ("12 per 1000", "", None),
        ("<0.1", "", None),
        ("(40)", "", None),
    ],
)
def test_a_unit_is_converted_or_refused(text, unit, right):
    assert or_none(parse_number, text, unit) == right


LABELS = [
    ("<{end}", "{start}-{last}", "{start}+"),
    ("0-{last} years", "{start}–{last} years", "{start}+ years"),
    ("Under {end}", "{start} to {last}", "{start} and over"),
    ("≤{last}", "{start} - {last} yrs", ">{before}"),
    ("0-{last}", "{start}-{last}", "{start}plus"),
    ("[0,{end})", "[{start}, {end})", "≥{start}"),
    ("0-{end}", "{start}-{end}", "{start}+"),
    ("Y_LT{end}", "Y{start}T{last}", "Y_GE{start}"),
    ("YEARS00-{last:02}", "Age {start:02}-{last:02}", "{start} years or older"),
]


@SEEDED
@given(st.lists(st.integers(1, 110), min_size=2, max_size=12, unique=True), st.sampled_from(LABELS), st.randoms())
def test_labelled_bands_give_their_edges_in_any_order(cuts, forms, random):
    edges = [0, *sorted(cuts), inf]
    right = list(pairwise(edges))
    random.shuffle(right)
    labels = [
        forms[(start > 0) + (end == inf)].format(start=start, end=end, last=end - 1, before=start - 1)
        for start, end in right
    ]
    bands = [parse_band(label) for label in labels]
    assert spans(bands, ends_included([bands], labelled=True)) == right


@SEEDED
@given(jumbles("1", "15", "0", "-", "+", "<", ">", "=", " ", "years", "to", "plus", "[", ")", ",", ".", "months", "e"))
def test_any_text_is_a_rising_band_or_refused(text):
    band = or_none(parse_band, text)
    assert band is None or (isfinite(band.start) and (band.end is None or band.end >= band.start))
    assert band is None or "months" not in text


SPELLINGS = {
    "Gamma(mean={mean}, sd={sd})": "gamma",
    "gamma({shape}, {scale})": "gamma",
    "GAMMA({shape}; {rate})": "gamma",
    "Gamma({mean}, {sd})": "gamma",
    "gamma(alpha = {shape}, beta = {rate})": "gamma",
    "Γ(α={shape}, β={scale})": "gamma",
    "gamma (SE {sd})": "gamma",
    "scipy.stats.gamma({shape}, scale={scale})": "gamma",
    "N({mean}, {sd})": "normal",
    "Normal(μ={mean}, σ={sd})": "normal",
    "Lognormal({mu}, {sigma})": "log-normal",
    "lnorm(meanlog={mu}, sdlog={sigma})": "log-normal",
    "Log normal(sd={sd})": "log-normal",
}


@SEEDED
@given(st.floats(0.01, 5000), st.floats(0.02, 0.9), st.sampled_from(list(SPELLINGS)))
def test_a_distribution_is_the_one_that_was_meant_or_refused(mean, spread, spelling):
    sd, sigma = mean * spread, float(np.sqrt(np.log(1 + spread**2)))
    numbers = {"mean": mean, "sd": sd, "shape": spread**-2, "scale": sd**2 / mean, "rate": mean / sd**2}
    numbers |= {"mu": float(np.log(mean)) - sigma**2 / 2, "sigma": sigma}
    right = {
        "gamma": stats.gamma(numbers["shape"], scale=numbers["scale"]),
        "normal": stats.norm(mean, sd),
        "log-normal": stats.lognorm(sigma, scale=np.exp(numbers["mu"])),
    }[SPELLINGS[spelling]]
    found = or_none(parse_distribution, spelling.format(**numbers), Context(mean))
    if found is None:
        assert "=" not in spelling or "beta" in spelling or "β" in spelling or ";" in spelling
    else:
        assert found.quantiles(ENDS) == pytest.approx(right.ppf(ENDS), rel=1e-6, abs=1e-9)


@SEEDED
@given(
    st.sampled_from(["beta", "gamma", "normal", "weibull", "triangular", "lognormal", "dirichlet", "pert", "scipy.t"]),
    jumbles(
        "1", "0.5", "0", "-2", "1e308", "1e-300", ",", ", ", ";", "sd=", "mean=", "a=", "shape=", "interval=", "(", ")"
    ),
    st.sampled_from([None, 0.0, 0.5, 400.0]),
)
def test_any_text_is_a_distribution_or_refused(family, inside, value):
    found = or_none(parse_distribution, f"{family}({inside})", Context(value))
    assert found is None or isfinite(getattr(found, "point", 0))


@pytest.mark.parametrize(
    "different",
    [("HIV+", "HIV-", "HIV"), ("+ve", "-ve"), ("<5", "5", "5+", ">5", "≤5", "-5"), ("1.5", "15", "1-5"), ("+", "++")],
)
def test_signs_keep_keys_apart(different):
    assert len(set(map(key, different))) == len(different)


@pytest.mark.parametrize(
    "alike",
    [("HIV+", "hiv positive", "HIV +ve"), ("1", "1.0", 1.0, "01"), ("Côte d'Ivoire", "cote-d-ivoire", "Cote d’Ivoire")],
)
def test_spellings_share_a_key(alike):
    assert len(set(map(key, alike))) == 1


def test_laboratory_words_are_flags():
    assert all(map(parse_flag, ["Detected", "REACTIVE", "+", "+ve", "1.00", "1,0", True]))
    assert not any(map(parse_flag, ["Not detected", "Non-reactive", "nonreactive", "-", "−ve", ".00", 0.0]))
    assert [or_none(parse_flag, cell) for cell in ("2", "-1", "+/-", "trace", "0.1", "not", "10", "--")] == [None] * 8
