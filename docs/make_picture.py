"""Draw the README's picture: python docs/make_picture.py"""

from pathlib import Path

from matplotlib.figure import Figure

import popstep
from popstep import plot

result = popstep.project(popstep.load("origins"))
figure = Figure((13.4, 4.5), layout="constrained")
left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.05})
plot.pyramid(result, 2025, ax=left).set_title("A country of immigration in 2025 (stylised)")
plot.size(result, ax=middle).set_title("The way to a stationary population")
plot.dependency(result, ax=right).set_title("Dependency ratios")
figure.savefig(Path(__file__).with_name("origins.png"), dpi=115, pil_kwargs={"optimize": True})
