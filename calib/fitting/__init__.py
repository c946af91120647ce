"""From a spectrum to a judged gain.

run (the bins) -> problem (the cost) -> search (the minimum, with minimise and profile) ->
diagnostics -> verdict and systematic -> report and findings. single and joint are the entry
points. For a scan, or a run that the plain model misses, flawed (with blanks and clipping) leads
the search.
"""
