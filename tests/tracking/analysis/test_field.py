"""The magnetic field beside an eclipse."""

import numpy as np
import pytest


def with_field(track, microgauss):
    rm = microgauss * track.dm_excess / 1.232
    return track.assign(rm_excess=rm, rm_excess_err=0 * rm + 1e-6)


def test_the_field_is_the_ratio_of_the_excesses(eclipsed):
    track = with_field(eclipsed[1], -30.0)
    nearest = track.dm_excess == track.dm_excess.max()
    eclipse = track.assign(rm_excess=track.rm_excess.where(~nearest)).fitburst.eclipse()
    assert [eclipse.ingress_field, eclipse.egress_field] == pytest.approx([-30, -30])
    assert 0 < eclipse.ingress_field_err < 10
    assert "field along the line of sight -30" in eclipse.fitburst.summary()


def test_there_is_no_field_without_an_rm(eclipsed):
    eclipse = with_field(eclipsed[1], np.nan).fitburst.eclipse()
    assert eclipse.ingress_field.isnull() and eclipse.ingress_dm_excess > 0


def test_the_field_comes_from_further_out_if_the_edges_are_depolarised(eclipsed):
    track = with_field(eclipsed[1], -30.0)
    outer = track.rm_excess.where(track.dm_excess < 0.3 * track.dm_excess.max())
    eclipse = track.assign(rm_excess=outer).fitburst.eclipse()
    assert [eclipse.ingress_field, eclipse.egress_field] == pytest.approx([-30, -30])
