"""Forward paths: exact steps of geometric Brownian motion."""

from dataclasses import dataclass

import torch
from jaxtyping import Float
from torch import Tensor


@dataclass(frozen=True)
class Paths:
    """Simulated spots on the grid t_i = i tau / N, with the noise that drove them."""

    time: Float[Tensor, "quote node"]
    sigma: Float[Tensor, "quote node"]
    spot: Float[Tensor, "quote path node"]
    dw: Float[Tensor, "quote path step"]
    dt: Float[Tensor, " quote"]


def normal_noise(
    shape: tuple[int, int, int], like: Tensor, rng: torch.Generator, antithetic: bool
) -> Float[Tensor, "quote path step"]:
    """Standard normals. With ``antithetic``, the later paths mirror the earlier ones."""
    n_quotes, n_paths, n_steps = shape
    drawn = (n_paths + 1) // 2 if antithetic else n_paths
    noise = torch.randn(
        n_quotes, drawn, n_steps, generator=rng, device=like.device, dtype=like.dtype
    )
    return torch.cat([noise, -noise], dim=1)[:, :n_paths] if antithetic else noise


def simulate(
    spot: Float[Tensor, " quote"],
    tau: Float[Tensor, " quote"],
    drift: Float[Tensor, " quote"],
    sigma: Float[Tensor, "quote node"],
    noise: Float[Tensor, "quote path step"],
) -> Paths:
    """X_{i+1} = X_i exp((r - sigma_i^2 / 2) dt + sigma_i dW)."""
    n_steps = noise.shape[-1]
    dt = tau / n_steps
    dw = noise * dt.sqrt()[:, None, None]
    step_sigma = sigma[:, None, :-1]
    growth = (drift[:, None, None] - step_sigma**2 / 2) * dt[:, None, None] + step_sigma * dw
    log_path = torch.nn.functional.pad(growth.cumsum(-1), (1, 0))
    fraction = torch.arange(n_steps + 1, device=tau.device, dtype=tau.dtype) / n_steps
    return Paths(tau[:, None] * fraction, sigma, spot[:, None, None] * log_path.exp(), dw, dt)
