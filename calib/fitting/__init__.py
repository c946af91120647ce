"""From a spectrum to a judged gain.

`single` and `joint` are the entry points, and `fitter` holds the steps that they share:

run -> problem -> search -> diagnostics -> verdict, systematic -> report, notes

These give the bins, the cost, its minimum (with `minimise` and `profile`), measurements of the
fit, the reasons to doubt it and its error, and the result. For a scan, or a run that the plain
model misses, `flawed` leads the search, with `blanks` and `clipping`.
"""
