def true_dark_rate(tube, threshold_mv):
    """Of a simulated tube: the dark pulses above the threshold, their own afterpulses included."""
    efficiency = tube.response.share_above(1e6 * threshold_mv / tube.shape.height)
    ions = tube.afterpulses
    seen = ions.multiple + (1 - ions.multiple) * efficiency
    return tube.dark_rate_hz * (efficiency + ions.probability * seen)
