"""From stored runs to stored gains: `loading`, then `analysis`, then `recording`."""
