"""What `pmtbench check` tries, from the configuration to light in the gate."""
