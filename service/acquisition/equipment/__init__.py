"""The configured drivers, histograms made from waveforms, and the thermometer."""
