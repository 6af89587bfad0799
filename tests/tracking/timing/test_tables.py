"""The short table, the DMX lines and the TOAs of sub-bands."""

import json
import os
import subprocess

import numpy as np
import pytest
from astropy import units
from astropy.table import Table

from benchmarks.validation.generator import K

PINT_READER = """
import json, sys
import pint.models, pint.toa
model = pint.models.get_model(sys.argv[1])
toas = pint.toa.TOAs(sys.argv[2])
dm = model.components["DispersionDMX"].dmx_dm(toas) + model.DM.quantity
print(json.dumps([list(map(float, toas.table["freq"])), list(map(float, dm.value))]))
"""


def test_the_short_table_has_units_and_keeps_text(eclipsed, tmp_path):
    track = eclipsed[1].assign(file=("epoch", np.resize(['#a "b".ar', "c\nd é.ar"], 40)))
    track.fitburst.save(tmp_path / "track.ecsv")
    table = Table.read(tmp_path / "track.ecsv")
    assert len(table) == 40 and all(column.description for column in table.itercols())
    assert table["dm"].unit == units.pc / units.cm**3 and table["w50"].unit == units.s
    assert list(table["file"][:2]) == ['#a "b".ar', r"c\nd \xe9.ar"]
    np.testing.assert_array_equal(table["dm"].filled(np.nan), track.dm)
    np.testing.assert_array_equal(table["flux"], track.measured_flux)
    assert table.meta["format_version"] == 1 and (tmp_path / "track.ecsv").read_text().isascii()


def test_each_toa_lies_in_one_dmx_range(eclipsed, tmp_path):
    track = eclipsed[1].isel(epoch=(eclipsed[1].status == "ok").values)
    track.fitburst.save(tmp_path / "track.dmx")
    words = [line.split() for line in (tmp_path / "track.dmx").read_text().splitlines()]
    offset, first, last = (
        np.array([float(line[1]) for line in words if line[0].startswith(key)])
        for key in ("DMX_", "DMXR1_", "DMXR2_")
    )
    np.testing.assert_allclose(20 + offset, track.dm_barycentric, atol=0.01 * track.dm_err.min())
    assert ((first < track.toa_mjd) & (track.toa_mjd < last)).all() and (
        first[1:] > last[:-1]
    ).all()


def test_the_toas_of_sub_bands_follow_the_true_sweep(eclipsed, tmp_path):
    observation, track = eclipsed
    track.isel(epoch=slice(10)).fitburst.save(tmp_path / "bands.tim", bands=4)
    lines = [line.split() for line in (tmp_path / "bands.tim").read_text().splitlines()[2:]]
    assert len(lines) == 40 and "-pp_dm" not in lines[0]
    freq, seconds, error = np.reshape(
        [(float(w[1]), 86400 * float(w[2][5:]), 1e-6 * float(w[3])) for w in lines], (10, 4, 3)
    ).transpose(2, 0, 1)
    zero = float((track.dm - observation.dm).median())
    late = seconds - K * (observation.dm[:10, None] + zero) * freq**-2
    late = (late - late[:, :1] + 0.0025) % 0.005 - 0.0025
    late -= np.average(late, axis=1, weights=error**-2)[:, None]
    assert 0.6 < np.sqrt(np.sum((late / error) ** 2) / 30) < 1.4


@pytest.mark.slow
def test_pint_reads_them(eclipsed, tmp_path):
    if not (python := os.environ.get("PULSEMORPH_PINT_PYTHON")):
        pytest.skip("set PULSEMORPH_PINT_PYTHON to an interpreter that has PINT")
    observation, track = eclipsed
    track = track.isel(epoch=slice(10))
    track.fitburst.save(tmp_path / "a.dmx")
    track.fitburst.save(tmp_path / "a.tim", bands=2)
    (tmp_path / "a.par").write_text(observation.par + (tmp_path / "a.dmx").read_text())
    command = [python, "-c", PINT_READER, tmp_path / "a.par", tmp_path / "a.tim"]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300)
    freq, dm = np.reshape(json.loads(output.stdout.splitlines()[-1]), (2, 10, 2))
    assert (freq[:, 0] < 400).all() and (freq[:, 1] > 400).all()
    np.testing.assert_allclose(dm.T, [track.dm_barycentric] * 2, atol=0.01 * track.dm_err.min())
