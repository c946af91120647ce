"""From a plan to stored runs. Each part imports only those listed below it.

scheduler   runs a bench's scans one after another: start reading here
due_scans   queues the scans that the plans' schedules call for
scan/       takes one scan to its end, through pauses and faults
steps/      measures one step: a blank and an LED run, or dark rates and afterpulses
station     opens a bench for this process, and holds the parts below
counts/     fills histograms, finds the LED's level and looks for light leaks
safety/     alone switches light and high voltage
equipment/  makes drivers from the configuration
storage/    the spool, and the thread that writes to the database
ownership   keeps a second process off the bench
"""
