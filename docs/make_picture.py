"""Draw the README's picture: python docs/make_picture.py"""

from pathlib import Path

from matplotlib.figure import Figure

import popstep
from popstep import plot

result = popstep.project(popstep.load("germany-2000"))
figure = Figure((13.4, 4.5), layout="constrained")
left, middle, right = figure.subplots(1, 3, gridspec_kw={"wspace": 0.05})
plot.pyramid(result, 2060, ax=left).set_title("Germany in 2060, at the rates of 2000")
plot.size(result, ax=middle).set_title("The way to a stationary population")
plot.dependency(result, ax=right).set_title("Dependency ratios")
figure.savefig(Path(__file__).with_name("germany-2000.png"), dpi=115, pil_kwargs={"optimize": True})
