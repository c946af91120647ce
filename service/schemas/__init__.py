"""What goes over the wire. Field names here are promised; the tables may change."""
