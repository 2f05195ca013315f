"""Fill the gaps in the weekly Mauna Loa CO2 record (Keeling and Whorf), and forecast its last two years."""

import numpy as np
from matplotlib import pyplot
from statsmodels.datasets import co2

import lppg_nb as lp

YEAR = 365.2425 * 86400
weekly = co2.load_pandas().data["co2"].dropna()  # The missing weeks are now simply absent.
known = weekly.mask(weekly.index >= "2000")  # A forecast is a gap at the end.

result = lp.recover(known)
estimate = result.to_pandas()  # Every week, by date.
print(result)
print(f"Forecast error, root mean square in ppm: {np.sqrt(((estimate - weekly)['2000':] ** 2).mean()):.2f}")
print(result.modes(dt=result.dt / YEAR))  # In cycles a year.

figure, axes = pyplot.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(known["1994":], "k.", markersize=3, label="given")
axes.plot(weekly["2000":], "C3.", markersize=3, label="withheld")
axes.plot(estimate["1994":], label="estimate")
ahead = known.index >= "2000"
fill, reach = result.filled[ahead], 1.96 * result.filled_std[ahead]
axes.fill_between(known.index[ahead], fill - reach, fill + reach, alpha=0.2, lw=0, label="95% interval")
axes.set_ylabel("CO₂ in ppm")
axes.legend()
figure.savefig("co2_forecast.png")
