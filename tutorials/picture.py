"""Draw the README's picture: one budget, spent by the secant sampler and by a Gaussian process.

The curve is simulated. The GP is BoTorch's default, and samples where it is least sure.
"""

from pathlib import Path

import numpy as np
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.mlls import ExactMarginalLogLikelihood
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ax_convex import SecantSampler
from ax_convex.data.inputs import Floats
from ax_convex.posterior.credible import band_margins

TRIALS, SD, OPENING = 24, 0.03, 5
X = np.linspace(0, 1, 401)
Study = tuple[Floats, Floats, Floats, tuple[Floats, Floats]]
"""Where it sampled, the results, the estimate, and the band."""


def truth(x: Floats) -> Floats:
    """A discount curve, which falls steeply at first."""
    return 1 / (1 + 30 * x)


def secant_sampler(random: np.random.Generator) -> Study:
    sampler, x, y = SecantSampler(), np.empty(0), np.empty(0)
    for _ in range(TRIALS):
        x = np.append(x, sampler.ask())
        y = np.append(y, random.normal(truth(x[-1]), SD))
        sampler.tell(x[-1], y[-1])
    curve = sampler.curve()
    return x, y, curve(X), curve.credible_band(X)


def gp_posterior(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The mean and 1,000 draws."""
    model = SingleTaskGP(torch.tensor(x)[:, None], torch.tensor(y)[:, None])
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(torch.tensor(X)[:, None])
        return posterior.mean[:, 0].numpy(), posterior.sample(torch.Size([1000]))[..., 0].numpy()


def gaussian_process(random: np.random.Generator) -> Study:
    x = np.linspace(0, 1, OPENING)
    y = random.normal(truth(x), SD)
    while True:
        mean, draws = gp_posterior(x, y)
        if len(x) == TRIALS:
            below, above = band_margins(draws - mean, 0.05)
            return x, y, mean, (mean - below, mean + above)
        x = np.append(x, X[draws.std(axis=0).argmax()])
        y = np.append(y, random.normal(truth(x[-1]), SD))


def draw(axes: Axes, name: str, study: Study) -> None:
    x, y, estimate, band = study
    axes.fill_between(X, *band, alpha=0.25, linewidth=0, label="95% band")
    axes.plot(X, estimate, label="estimate")
    axes.plot(X, truth(X), "k--", linewidth=1, label="true curve")
    axes.plot(x, y, "o", color="C1", markersize=4, label=f"{TRIALS} noisy trials")
    error = np.abs(estimate - truth(X)).max()
    axes.set(title=f"{name}: greatest error {error:.2f}", xlabel="setting", ylim=(-0.2, 1.15))
    axes.spines[["top", "right"]].set_visible(False)


def main() -> None:
    torch.manual_seed(0)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    draw(left, "Secant sampler", secant_sampler(np.random.default_rng(0)))
    draw(right, "Gaussian process", gaussian_process(np.random.default_rng(0)))
    left.set(ylabel="response")
    left.legend(frameon=False)
    figure.savefig(path := Path("docs/images/secant-and-gp.png"), dpi=100)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
