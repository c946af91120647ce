"""The LeCroy WavePro, as a digitiser of either kind. Its channels are its inputs, 1 to 4."""
