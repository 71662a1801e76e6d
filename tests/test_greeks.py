from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
import torch

from gpricing.greeks import GREEKS, greeks, hedge_deltas, mixture_greeks, network_greeks, prices


def test_units_match_quantlib(black, chain):
    found = greeks(black(), chain)
    for i in range(0, len(chain), 7):
        spot, tau, sigma = chain.spot[i].item(), chain.tau[i].item(), chain.sigma(1)[i, 0].item()
        kind = ql.Option.Call if chain.is_call[i] else ql.Option.Put
        payoff = ql.PlainVanillaPayoff(kind, chain.strike[i].item())
        oracle = ql.BlackCalculator(payoff, spot, sigma * tau**0.5, 1.0)
        expected = [oracle.value(), oracle.delta(spot), oracle.gamma(spot)]
        expected += [oracle.vega(tau) / 100, oracle.thetaPerDay(spot, tau)]
        assert [found[name][i].item() for name in GREEKS] == pytest.approx(expected, abs=1e-9)


def test_greeks_match_finite_differences(run, scrambled):
    model = scrambled(run.model, 0.01)
    batch = run.batch(run.predictions.iloc[-300::5]).to("cpu", torch.float64).unshared()

    def price(spot=0.0, volatility=0.0, days=0.0, move=0.0):
        state = replace(batch.days, volatility=batch.days.volatility + volatility)
        if model.shared.name == "anchored":
            state = model.shared.shift_volatility(batch.days, volatility)
        state = replace(state, log_return=state.log_return + (1 + move / batch.spot).log())
        return model.price(
            replace(batch, spot=batch.spot + spot, tau=batch.tau - days / 365, days=state)
        )

    expected = {
        "price": price(),
        "delta": (price(spot=1e-4) - price(spot=-1e-4)) / 2e-4,
        "gamma": (price(spot=0.005) - 2 * price() + price(spot=-0.005)) / 0.005**2,
        "vega": (price(volatility=1e-6) - price(volatility=-1e-6)) / 2e-4,
        "theta": (price(days=1e-6) - price(days=-1e-6)) / 2e-6,
        "hedge_delta": (price(spot=1e-4, move=1e-4) - price(spot=-1e-4, move=-1e-4)) / 2e-4,
    }
    found = greeks(model, batch)
    np.testing.assert_allclose(hedge_deltas(model, batch), found["hedge_delta"], atol=1e-12)
    if model.shared.has_mixture:
        lowest = (
            torch.where(batch.is_call, 0, -1) * found["forward"] * found["discount"] / batch.spot
        )
        highest = lowest + found["forward"] * found["discount"] / batch.spot
        expected["hedge_delta"] = expected["hedge_delta"].clamp(lowest, highest)
    np.testing.assert_allclose(prices(model, batch), expected["price"], rtol=1e-9, atol=1e-9)
    for name in expected:
        close = np.isclose(found[name], expected[name], rtol=1e-4, atol=3e-7)
        # A difference across one of Tengbinn's ReLU kinks is not a derivative.
        assert close.mean() >= (0.9 if model.shared.name == "tengbinn" else 1), name


@pytest.mark.parametrize("name", ["anchored", "desk"])
def test_the_fast_route_matches_automatic_differentiation(trained, scrambled, name):
    run = trained(name)
    model = scrambled(run.model, 0.1).shared
    batch = run.batch(run.predictions.sample(300, random_state=0)).to("cpu", torch.float64)
    fast, plain = mixture_greeks(model, batch)[:6], network_greeks(model, batch)[:6]
    for ours, theirs in zip(fast, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=3e-4, atol=1e-6 * theirs.abs().max().item())
    assert fast[2].min() >= 0
    assert (fast[5] - fast[1]).abs().max() > 1e-3


def test_greeks_work_inside_inference_mode(black, chain):
    with torch.inference_mode():
        inside = greeks(black(), chain)["gamma"]
    assert torch.equal(inside, greeks(black(), chain)["gamma"])
