"""The private and undocumented parts of other libraries that pulsemorph relies on still work."""

import ast
import inspect
import subprocess
import sys

import dask
import holoviews as hv
import numba
import pytest
import xarray as xr
from holoviews.plotting.mpl import LayoutPlot

from pulsemorph.spectra.kernels import compiling
from pulsemorph.spectra.xarray_internals import dataset_of
from tests.conftest import ROOT

HOLOVIEWS = "pulsemorph/plot/backends/holoviews_internals.py"
NUMBA = "pulsemorph/spectra/kernels/compiling.py"
XARRAY = "pulsemorph/spectra/xarray_internals.py"


def changed(library, what, file):
    return f"{library.__name__} {library.__version__} has changed {what}. Adapt {file}."


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_dask_takes_callbacks_as_tuples(scheduler):
    seen = []
    callbacks = [(None, None, None, lambda key, result, *_: seen.append(result), None)]
    message = changed(dask, "its callbacks argument", "pulsemorph/tracking/execution/tasks.py")
    try:
        dask.compute(dask.delayed(abs)(-3), callbacks=callbacks, scheduler=scheduler)
    except (TypeError, ValueError) as error:
        pytest.fail(f"{message} ({error})")
    assert seen == [3], message


@pytest.mark.parametrize(("method", "count"), [("_init_axis", 2), ("_compute_gridspec", 1)])
def test_holoviews_calls_the_methods_that_are_overridden(method, count):
    tree = ast.parse(inspect.getsource(inspect.getmodule(LayoutPlot)))
    counts = {
        len(node.args) + len(node.keywords)
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == f"self.{method}"
    }
    assert counts == {count}, changed(hv, f"how it calls LayoutPlot.{method}", HOLOVIEWS)


def test_holoviews_formats_titles():
    message = changed(hv, "LayoutPlot._format_title", HOLOVIEWS)
    assert hasattr(LayoutPlot, "_format_title"), message
    parameters = inspect.signature(LayoutPlot._format_title).parameters.values()
    assert [p.name for p in parameters if p.default is p.empty] == ["self", "key"], message


def test_holoviews_records_that_its_extension_is_loaded():
    from holoviews.ipython import notebook_extension

    message = changed(hv, "extension._loaded", HOLOVIEWS)
    assert hasattr(hv.extension, "_loaded"), message
    assert "._loaded = True" in inspect.getsource(notebook_extension), message


def test_bokeh_becomes_the_current_backend():
    code = (
        "import pulsemorph.plot.backends.panel_grid as grid; print(grid.hv.Store.current_backend)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["bokeh"]


@pytest.mark.parametrize(
    ("option", "value"),
    (compiling.UNDOCUMENTED_OPTIONS | compiling.UNDOCUMENTED_INTERNAL_OPTIONS).items(),
)
def test_numba_accepts_the_undocumented_options(option, value):
    try:
        numba.njit("float64(float64)", **{option: value})(lambda x: x + 1)
    except Exception as error:
        pytest.fail(f"{changed(numba, f'the option {option}', NUMBA)} ({error})")


def test_numba_turns_reference_counting_off():
    def can_return_a_view(**options):
        """Only reference counting can keep the array under a view alive."""
        try:
            numba.njit("float64[:](float64[:])", **options)(lambda values: values[1:])
        except numba.NumbaError:
            return False
        return True

    message = changed(numba, "what _nrt=False does", NUMBA)
    assert can_return_a_view() and not can_return_a_view(_nrt=False), message


def test_xarray_builds_the_same_dataset_directly():
    variables = {"chi2": xr.Variable((), 1.0), "level": xr.Variable("freq", [3.0, 4.0], {"a": 1})}
    coords = {
        "period": xr.Variable((), 0.5, {"units": "s"}),
        "label": xr.Variable("label", ["dm", "tau"]),
        "freq": xr.IndexVariable("freq", [800.0, 400.0], {"units": "MHz"}),
    }
    direct, usual = (make(variables, coords, {"b": 2}) for make in (dataset_of, xr.Dataset))
    message = changed(xr, "Dataset._construct_direct", XARRAY)
    assert direct.identical(usual) and direct.to_dict(False) == usual.to_dict(False), message
    assert direct.sel(freq=400, label="dm").identical(usual.sel(freq=400, label="dm")), message
    direct["period"].attrs.clear()
    assert coords["period"].attrs, message


def test_figures_use_private_attributes_of_other_objects_in_one_module_only():
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno} uses {node.attr}"
        for path in ROOT.glob("pulsemorph/plot/**/*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        # Names that also end in an underscore are protocols of Python and of IPython.
        and not node.attr.endswith("_")
        and ast.unparse(node.value) != "self"
        and path != ROOT / HOLOVIEWS
    ]
    assert not found, f"Use a public name, or move these to {HOLOVIEWS}."
