"""Single pulses in waveforms: dark rate, afterpulses, pulse shape and arrival times."""
