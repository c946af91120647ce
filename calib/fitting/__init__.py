"""From a spectrum to a judged gain.

run (the bins) -> problem (the cost) -> search (the minimum, with minimise) ->
diagnostics -> verdict -> report. single and joint are the entry points.
"""
