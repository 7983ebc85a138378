"""The thermal model beside transformer-thermal-model, on a month of minutes."""

import time

import numpy as np
import pandas as pd
from transformer_thermal_model.cooler import CoolerType
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.transformer import PowerTransformer

from config.thermal import Thermal
from engine.plant.thermal.model import ThermalModel, ThermalState
from tests.benchmarks.figures import Figure

_MINUTES = 30 * 24 * 60
_RATED_A = 1000


def _case(random):
    """A transformer, with a daily cycle of load and of ambient."""
    thermal = Thermal(
        cooling=str(random.choice(["ONAN", "ONAF"])),
        top_oil_rise_k=random.uniform(45, 60),
        winding_gradient_k=random.uniform(14, 22),
        load_loss_kw=random.uniform(80, 200),
        no_load_loss_kw=random.uniform(10, 30),
    )
    day = np.sin(2 * np.pi * np.arange(_MINUTES) / 1440 + random.uniform(0, 1))
    return thermal, np.abs(0.75 + 0.35 * day + random.normal(0, 0.05, _MINUTES)), 18 + 7 * day


def _theirs(thermal, load_pu, ambient_c):
    specifications = UserTransformerSpecifications(
        load_loss=1000 * thermal.load_loss_kw,
        no_load_loss=1000 * thermal.no_load_loss_kw,
        nom_load_sec_side=_RATED_A,
        top_oil_temp_rise=thermal.top_oil_rise_k,
        winding_oil_gradient=thermal.winding_gradient_k,
        hot_spot_fac=thermal.hot_spot_factor,
        amb_temp_surcharge=0,
    )
    times = pd.date_range("2026-06-01", periods=_MINUTES, freq="min")
    profile = InputProfile.create(times, _RATED_A * load_pu, ambient_c)
    model = Model(profile, PowerTransformer(specifications, CoolerType[thermal.cooling]))
    began = time.process_time()
    result = model.run()
    return time.process_time() - began, np.array([result.top_oil_temp_profile, result.hot_spot_temp_profile])[:, 1:]


def thermal(options):
    """Both start cold. Only the other's `run` is timed, and only ours sums the loss of life."""
    random, (theirs_s, series_s, single_s), apart_k = np.random.default_rng(0), np.zeros(3), 0.0
    for _ in range(options.transformers):
        plate, load_pu, ambient_c = _case(random)
        spent_s, expected_c = _theirs(plate, load_pu, ambient_c)
        began = time.process_time()
        model, state = ThermalModel.of(plate), ThermalState(float(ambient_c[0]), 0, 0, 0)
        course = model.run(state, load_pu[1:], ambient_c[1:], 1)
        between = time.process_time()
        for inputs in zip(load_pu[1:].tolist(), ambient_c[1:].tolist(), strict=True):
            state = model.step(state, *inputs, 1)
        theirs_s, series_s = theirs_s + spent_s, series_s + between - began
        single_s += time.process_time() - between
        apart_k = max(apart_k, np.abs(expected_c - course[:2]).max(), abs(state.hot_spot_c - expected_c[1, -1]))
    assert apart_k < 1e-6, f"the models are {apart_k} K apart"
    name = f"Thermal model, {options.transformers} transformers for a month, beside transformer-thermal-model"
    detail = f"{series_s:.2f} s against {theirs_s:.1f} s; they differ by {apart_k:.0e} K at most"
    yield Figure(name, theirs_s / series_s, "times", detail, least=10)
    yield Figure(
        "The same, a sample at a time as from a live stream", theirs_s / single_s, "times", f"{single_s:.1f} s"
    )
