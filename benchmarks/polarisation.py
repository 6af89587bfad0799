"""A polarised track against one of total intensity, on the same four-product archives."""

import time

import dask

import pulsemorph as pm
from pulsemorph.tracking.campaign import simulate_campaign

EPOCHS = 100


def processor_seconds(paths, stokes):
    began = time.process_time()
    pm.track(paths, stokes=stokes)
    return time.process_time() - began


def run(folder):
    paths, _ = simulate_campaign(folder, EPOCHS, stokes=True)
    with dask.config.set(scheduler="synchronous"):
        processor_seconds(paths[:3], True)
        plain, polarised = (processor_seconds(paths, stokes) for stokes in (False, True))
    text = f"{polarised / plain:.1f} × ({plain:.1f} s to {polarised:.1f} s)"
    case = f"{EPOCHS} epochs with `stokes=True`, against total intensity"
    yield case, text, "≤ 4 ×", polarised <= 4 * plain
