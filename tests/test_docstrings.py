"""Every public function has its real signature, a full docstring, and an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest
import xarray as xr

import pulsemorph as pm
from pulsemorph.accessor import PosteriorAccessor, ResultAccessor, SpectrumAccessor
from pulsemorph.model.parameters import PARAMETERS
from pulsemorph.spectra.contract import COORDINATES
from pulsemorph.spectra.masking.cleaning import clean

PUBLIC = {name: getattr(pm, name) for name in pm.__all__ if inspect.isfunction(getattr(pm, name))}
PUBLIC |= {
    f"{accessor.__name__}.{name}": method
    for accessor in (SpectrumAccessor, ResultAccessor, PosteriorAccessor)
    for name, method in inspect.getmembers(accessor, callable)
    if not name.startswith("_")
}
each_public = pytest.mark.parametrize("name", PUBLIC)


def arguments(function):
    return {n: p for n, p in inspect.signature(function).parameters.items() if n != "self"}


def defaults(function):
    return {n: p.default for n, p in arguments(function).items() if p.kind is p.KEYWORD_ONLY}


def sections(function):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@each_public
def test_no_argument_is_hidden(name):
    kinds = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    hidden = [n for n, p in arguments(PUBLIC[name]).items() if p.kind in kinds]
    # The keywords of scan are the labels of a fit's parameters, which differ between fits.
    assert hidden == (["axes"] if name == "SpectrumAccessor.scan" else [])


@each_public
def test_the_docstring_matches_the_signature(name):
    function = PUBLIC[name]
    found = sections(function)
    documented = re.findall(r"^\**(\w+) : .+\n    \S", found.get("Parameters", ""), re.M)
    assert documented == list(arguments(function))
    returns_something = inspect.signature(function).return_annotation is not None
    assert bool(found.get("Returns", "").strip()) == returns_something
    assert ">>>" in found.get("Examples", "")


@each_public
@pytest.mark.filterwarnings("error::pulsemorph.PulsemorphWarning")
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
    assert not list(tmp_path.iterdir()), "An example may write only into a temporary directory."


def test_repeated_signatures_agree():
    assert defaults(pm.open_spectra) == defaults(pm.open_spectrum)
    assert defaults(SpectrumAccessor.clean) == defaults(clean)
    assert defaults(SpectrumAccessor.residual) == defaults(SpectrumAccessor.model)
    of_fit = defaults(SpectrumAccessor.fit) | {"scattering": None, "shape": "auto"}
    assert {name: defaults(pm.track)[name] for name in of_fit} == of_fit
    assert {*PARAMETERS, "ref_freq"} <= set(arguments(pm.simulate))
    assert set(COORDINATES) <= set(arguments(pm.from_array))


@pytest.mark.parametrize(
    ("function", "wrong", "right"),
    [
        (pm.track, "componets", "components"),
        (pm.simulate, "width", "burst_width"),
        (pm.from_array, "nois", "noise"),
        (pm.open_spectra, "subint", "subints"),
        (xr.DataArray(np.zeros(2)).fitburst.plot, "normalize", "normalise"),
        (xr.Dataset().fitburst.plot, "titel", "title"),
        (xr.DataTree().fitburst.plot, "params", "parameters"),
    ],
)
def test_a_misspelt_keyword_is_answered_with_the_right_ones(function, wrong, right):
    with pytest.raises(pm.PulsemorphError, match=f"Unknown .*{wrong}.*mean '{right}'") as caught:
        function(**{wrong: 1})
    assert ", ".join(arguments(function)) in str(caught.value)
