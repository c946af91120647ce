"""Figures of the normal distribution, with which medians give a spread that outliers leave alone.

"Sigma" is its standard deviation.
"""

SIGMAS_PER_MEDIAN_DEVIATION = 1.48  # Of a value from the centre, without its sign.
MEDIAN_STEP_SIGMAS = 0.954  # From one value to an independent other, without its sign.
QUARTILES_APART_SIGMAS = 1.349
MEDIAN_OF_CHI2 = 0.455  # With one degree of freedom.
MEDIAN_ERROR_OVER_MEAN_ERROR = 1.2533
